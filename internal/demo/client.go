package demo

import (
	"context"
	"time"

	"nuthatch/internal/redisconn"
)

const callTimeout = 10 * time.Second

// call runs one Redis command on a new connection, and returns the strings in its reply.
func call(address string, args ...string) ([]string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	socket, err := redisconn.Dial(ctx, "tcp", address, nil)
	if err != nil {
		return nil, err
	}
	conn := redisconn.New(socket)
	defer conn.Close()
	reply, err := conn.Do(ctx, args...)
	if err != nil {
		return nil, err
	}
	if reply.Text != "" {
		return []string{reply.Text}, nil
	}
	var texts []string
	for _, item := range reply.Items {
		texts = append(texts, item.Text)
	}
	return texts, nil
}
