package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"strings"

	"nuthatch/internal/config"
)

// contentPolicy lets the page use this port's files and nothing else. Trusted
// types make the browser refuse any attempt to turn a string into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// readOnly sets the headers of every response, and admits only GET and HEAD.
func readOnly(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", contentPolicy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "no-store")
		if r.Method != http.MethodGet && r.Method != http.MethodHead {
			h.Set("Allow", "GET, HEAD")
			http.Error(w, "the admin port is read-only", http.StatusMethodNotAllowed)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// guard keeps out whoever lacks the token and, since a browser on this machine
// can reach loopback, other sites' pages.
//
// Such a page can point its own name at this port (DNS rebinding), and then its
// requests carry that name as Host. So a name is served only with the token,
// which the page does not have.
func guard(token config.Secret, onLoopback bool, next http.Handler) http.Handler {
	digest := sha256.Sum256([]byte(token))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case token == "" && !onLoopback: // Options.Token went by a name, and it led elsewhere
			http.Error(w, errNeedsToken.Error(), http.StatusForbidden)
		case token == "" && !isDirect(hostOf(r.Host)):
			http.Error(w, "without a token, the admin port answers only to localhost or an IP address as Host", http.StatusMisdirectedRequest)
		case isFromOtherSite(r) && r.URL.Path != "/": // a link to the dashboard is harmless
			http.Error(w, "the admin port does not answer other sites' pages", http.StatusForbidden)
		case token != "" && !bringsToken(r, digest):
			w.Header().Set("WWW-Authenticate", `Basic realm="nuthatch: any user name, and the admin token as the password"`)
			http.Error(w, "send the admin token as a bearer token, or as the password of any user", http.StatusUnauthorized)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// isDirect reports whether host is one that nobody's DNS server decides.
func isDirect(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil || isLoopback(host)
}

func isFromOtherSite(r *http.Request) bool {
	site := r.Header.Get("Sec-Fetch-Site")
	return site == "cross-site" || site == "same-site"
}

// bringsToken compares digests, so that the time taken does not show the token's length either.
func bringsToken(r *http.Request, want [sha256.Size]byte) bool {
	_, offered, _ := r.BasicAuth()
	if scheme, rest, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		offered = strings.TrimSpace(rest)
	}
	got := sha256.Sum256([]byte(offered))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1
}
