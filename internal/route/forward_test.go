package route

import (
	"strings"
	"testing"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// However a trusted proxy words Forwarded, a cacheable request passes on only clients.
func FuzzForwarded(f *testing.F) {
	f.Add(`for="[::1]:80";proto=https;host=a.example, for=192.0.2.1`)
	f.Add(`for="a;host=b"`)
	f.Fuzz(func(t *testing.T, value string) {
		req := message.Request{Scheme: "http", Header: message.Line("Forwarded", value)}
		if !req.Header.Valid() {
			return
		}
		believeForwarding(&req)
		if req.Scheme != "http" && req.Scheme != "https" {
			t.Errorf("the scheme is %q", req.Scheme)
		}
		chain := forwardedChain(req.Header, true)
		if strings.Count(chain, "=") != strings.Count(chain, "for=") || strings.Contains(chain, ";") {
			t.Errorf("%q is passed on as %q", value, chain)
		}
	})
}
