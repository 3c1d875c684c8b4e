package demo

import (
	"context"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"time"

	"nuthatch/internal/resp"
)

const (
	trafficTick  = 20 * time.Millisecond
	longestBatch = 10 // so about 275 requests a second

	longWinded = "blackbird" // whose song counts as a big key
)

func songOf(bird string) string {
	if bird == longWinded {
		return strings.Repeat("song of the blackbird ", 1000)
	}
	return "song of the " + bird
}

// sendTraffic keeps the dashboard alive until ctx ends or the proxy is lost. It
// stores only what writeKeys did, so each shard still holds what the story says.
func sendTraffic(ctx context.Context, address string) error {
	conn, err := net.DialTimeout("tcp", address, callTimeout)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	go func() { _, _ = io.Copy(io.Discard, conn) }() // the dashboard shows any errors among the replies

	ticker := time.NewTicker(trafficTick)
	defer ticker.Stop()
	for range ticker.C {
		var batch []byte
		for range 1 + rand.IntN(longestBatch) {
			batch = resp.AppendCommand(batch, nextRequest()...)
		}
		if _, err = conn.Write(batch); err != nil {
			break
		}
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

func nextRequest() []string {
	switch bird, roll := popularBird(), rand.IntN(100); {
	case roll < 10:
		return []string{"SET", bird, songOf(bird)}
	case roll < 15:
		return []string{"MGET", bird, popularBird(), popularBird()}
	case roll < 20:
		return []string{"GET", "dodo"}
	default:
		return []string{"GET", bird}
	}
}

// popularBird favours the end of the list: the last is drawn a quarter of the time.
func popularBird() string { return birds[len(birds)-1-rand.IntN(1+rand.IntN(len(birds)))] }
