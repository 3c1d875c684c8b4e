package main

import (
	"context"
	"io"
	"os/signal"
	"syscall"

	"nuthatch/internal/demo"
)

const demoUsage = "demo\n\n" +
	"Starts three Redis shards, a proxy and its dashboard on loopback, and serves until Ctrl-C.\n" +
	"It needs no configuration and writes no files."

func runDemo(args []string, stdout, stderr io.Writer) error {
	if err := parseNoArguments(demoUsage, args, stdout); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	return demo.Run(ctx, demo.DefaultAddress, stdout, stderr)
}
