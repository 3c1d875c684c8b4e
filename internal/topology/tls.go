package topology

import (
	"crypto/tls"
	"net/netip"

	"nuthatch/internal/config"
)

// ServerTLS returns the settings for a connection to a server, or nil if it is
// to be plain, as one to a unix socket always is. The caller must not change them.
func (t *Table) ServerTLS(server int) *tls.Config {
	if t.serverTLS == nil {
		return nil
	}
	return t.serverTLS[server]
}

// prepareTLS keeps the settings of old for each server to which they still apply.
func (t *Table) prepareTLS(old *Table) {
	if t.Config.ServerTLS == nil {
		return
	}
	t.serverTLS = make([]*tls.Config, len(t.Routes))
	for i := range t.Routes {
		if name := t.Routes[i].tlsName; old.Config == t.Config && i < len(old.Routes) && old.Routes[i].tlsName == name {
			t.serverTLS[i] = old.serverTLS[i]
		} else {
			t.serverTLS[i] = tlsFor(t.Config, name)
		}
	}
}

// tlsFor returns the settings for a connection to host, which is empty for a unix socket.
func tlsFor(cfg *config.Pool, host string) *tls.Config {
	if host == "" {
		return nil
	}
	return config.ForHost(cfg.ServerTLS, host)
}

// certificateName returns what a cluster node's certificate must name. One that
// is dialled by IP address is known by the host name it announces, if it has one.
func certificateName(dialled, announced string) string {
	if _, err := netip.ParseAddr(dialled); err == nil && announced != "" {
		return announced
	}
	return dialled
}
