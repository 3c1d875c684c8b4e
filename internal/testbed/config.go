package testbed

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// A Pool is one pool of a configuration file that nuthatch and nutcracker
// both read.
type Pool struct {
	Name     string
	Listen   Addr
	Redis    bool
	Servers  []string // server lines
	Settings []string // further "key: value" lines
}

// ServerLines lists addrs with weight 1 and the names s0, s1, ...
func ServerLines(addrs ...Addr) []string {
	lines := make([]string, len(addrs))
	for i, addr := range addrs {
		lines[i] = fmt.Sprintf("%s:1 s%d", addr.Config(), i)
	}
	return lines
}

// Addrs returns where the servers listen.
func Addrs(servers []*Server) []Addr {
	addrs := make([]Addr, len(servers))
	for i, s := range servers {
		addrs[i] = s.Addr
	}
	return addrs
}

// Config returns the text of a configuration file.
func Config(pools ...Pool) string {
	var b strings.Builder
	for _, p := range pools {
		fmt.Fprintf(&b, "%s:\n  listen: %q\n  redis: %t\n", p.Name, p.Listen.Config(), p.Redis)
		for _, setting := range p.Settings {
			fmt.Fprintf(&b, "  %s\n", setting)
		}
		b.WriteString("  servers:\n")
		for _, line := range p.Servers {
			fmt.Fprintf(&b, "    - %q\n", line)
		}
	}
	return b.String()
}

// WriteFile puts text in a scratch file of that name and returns its path.
func WriteFile(t T, name, text string) string {
	t.Helper()
	path := filepath.Join(Dir(t), name)
	Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}
