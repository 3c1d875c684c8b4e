//go:build clients

package clients

import (
	"bufio"
	"io"
	"net"
	"strings"
	"sync"

	"nuthatch/internal/testbed"
)

// recordHandshakes puts a relay in front of a Redis pool, and logs how the
// first connection begins. docs/clients.md reports what it shows.
func (p *pool) recordHandshakes() {
	p.Helper()
	target := p.addr
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testbed.Check(p, err)
	p.addr.Port = listener.Addr().(*net.TCPAddr).Port

	var first opening
	go func() {
		for record := io.Writer(&first); ; record = io.Discard {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go relay(client, target, record)
		}
	}()
	p.Cleanup(func() {
		listener.Close()
		p.Logf("sent on connect: %s", strings.Join(first.commands(), "; "))
	})
}

func relay(client net.Conn, target testbed.Addr, record io.Writer) {
	defer client.Close()
	proxy, err := target.Dial()
	if err != nil {
		return
	}
	go func() {
		defer proxy.Close()
		_, _ = io.Copy(proxy, io.TeeReader(client, record))
	}()
	_, _ = io.Copy(client, proxy)
}

// An opening keeps the first bytes of a connection.
type opening struct {
	mu   sync.Mutex
	sent []byte
}

func (o *opening) Write(data []byte) (int, error) {
	const keptBytes = 4 << 10
	o.mu.Lock()
	defer o.mu.Unlock()
	o.sent = append(o.sent, data[:min(len(data), keptBytes-len(o.sent))]...)
	return len(data), nil
}

// commands lists what came before the first SET, with which every test begins.
func (o *opening) commands() []string {
	o.mu.Lock()
	defer o.mu.Unlock()
	var commands []string
	for r := bufio.NewReader(strings.NewReader(string(o.sent))); ; {
		request, err := testbed.ReadValue(r)
		if err != nil || len(request.Items) == 0 || strings.EqualFold(request.Items[0].Text, "SET") {
			return commands
		}
		var words []string
		for _, item := range request.Items {
			words = append(words, item.Text)
		}
		commands = append(commands, strings.Join(words, " "))
	}
}
