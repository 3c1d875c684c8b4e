package main

import (
	"context"
	"fmt"
	"io"
	"os/signal"
	"syscall"

	"nuthatch/internal/demo"
)

func runDemo(args []string, stdout, stderr io.Writer) error {
	if len(args) > 0 {
		return fmt.Errorf("demo takes no arguments, found %q", args[0])
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	return demo.Run(ctx, demo.DefaultAddress, stdout, stderr)
}
