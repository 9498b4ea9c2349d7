package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"

	"github.com/cairnproxy/cairn/internal/base/textfile"
)

// A browser answers a Basic challenge with a dialog, which suits a page but not the
// calls that the page makes every second. Either scheme is accepted everywhere.
const (
	basicChallenge  = `Basic realm="cairn", charset="UTF-8"`
	bearerChallenge = `Bearer realm="cairn"`
)

// Guard decides who may use more of the API than its health checks.
type Guard struct {
	// Token, if set, is needed from everyone. If not, only this machine is served.
	Token string
	// Exposed says that the port can be reached from elsewhere, and so serves nobody
	// without a token: a proxy in front may make any client look local.
	Exposed bool
}

// ReadToken returns the token in a file.
func ReadToken(path string) (string, error) {
	text, err := textfile.Read(path, 4<<10)
	token := strings.TrimSpace(text)
	if err == nil && (token == "" || strings.Contains(token, "\n")) {
		err = fmt.Errorf("%s must hold the token on one line", path)
	}
	return token, err
}

func (g Guard) protect(next http.Handler, challenge string) http.Handler {
	var sameOrigin http.CrossOriginProtection
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case sameOrigin.Check(r) != nil:
			writeProblem(w, http.StatusForbidden, "a web page from another origin may not do this")
		case g.Token != "" && !g.presented(r):
			w.Header().Set("WWW-Authenticate", challenge)
			writeProblem(w, http.StatusUnauthorized, "send the admin token as Authorization: Bearer TOKEN, or give it to a browser as the password; the cairn command reads it from CAIRN_ADMIN_TOKEN")
		case g.Token == "" && (g.Exposed || !isLoopback(r.RemoteAddr)):
			w.Header().Set("WWW-Authenticate", bearerChallenge) // no password would help
			writeProblem(w, http.StatusUnauthorized, "this admin port is not on loopback, so it needs a token; start the node with CAIRN_ADMIN_TOKEN or --admin-token-file")
		case g.Token == "" && !isLoopback(r.Host):
			// A page can point its own name at 127.0.0.1, and is then of the same origin.
			writeProblem(w, http.StatusForbidden, "without a token, address this port as localhost or by a loopback address")
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func (g Guard) presented(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	_, password, basic := r.BasicAuth()
	if basic {
		token = password
	}
	got, want := sha256.Sum256([]byte(strings.TrimSpace(token))), sha256.Sum256([]byte(g.Token))
	return (basic || strings.EqualFold(scheme, "Bearer")) && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

func isLoopback(address string) bool {
	if host, _, err := net.SplitHostPort(address); err == nil {
		address = host
	}
	ip, _ := netip.ParseAddr(strings.Trim(address, "[]"))
	return ip.Unmap().IsLoopback() || strings.EqualFold(address, "localhost")
}
