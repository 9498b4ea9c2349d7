package proxy

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

func FuzzDecodeGet(f *testing.F) {
	f.Add((&get{"route", "https", "example.com", "/a", "A: 1\r\n", byRefresh, []string{"n1"}, 7, "v", &segment{version{1, 5 << 20, `"a"`, "", "cookie"}, 4}, true, strategy.Interest{From: "a", Avoid: []strategy.Site{"b"}}}).encode())
	f.Fuzz(func(t *testing.T, payload []byte) {
		g, err := decodeGet(payload)
		if err != nil {
			return
		}
		if again, err := decodeGet(g.encode()); err != nil || !reflect.DeepEqual(g, again) {
			t.Errorf("%+v came back as %+v (%v)", g, again, err)
		}
	})
}

// Whatever a peer replies, what reaches the client is a well-formed header.
func FuzzDecodeReply(f *testing.F) {
	now := time.Unix(1_000_000, 0)
	hit := reply{differs: true, purges: purge.Vector{{Issuer: 1, Sequence: 2}}}
	hit.source, hit.peer, hit.head = fromStore, "n1", &store.Head{Status: 200, Header: "A: 1\r\n"}
	f.Add(hit.encode(now))
	f.Add((&reply{outcome: outcome{answer: originTimeout.answer()}}).encode(now))
	f.Fuzz(func(t *testing.T, payload []byte) {
		if r, err := decodeReply(payload, now); err == nil {
			if fields := message.Header(r.appendFields(nil, "n2")); !fields.Valid() || r.Status < 200 {
				t.Errorf("status %d with %q", r.Status, fields)
			}
		}
	})
}

// However a trusted proxy words Forwarded, a cacheable request passes on only clients.
func FuzzForwarded(f *testing.F) {
	f.Add(`for="[::1]:80";proto=https;host=a.example, for=192.0.2.1`)
	f.Add(`for="a;host=b"`)
	f.Fuzz(func(t *testing.T, value string) {
		req := message.Request{Scheme: "http", Header: message.Line("Forwarded", value)}
		if !req.Header.Valid() {
			return
		}
		if believeForwarding(&req); req.Scheme != "http" && req.Scheme != "https" {
			t.Errorf("the scheme is %q", req.Scheme)
		}
		chain := forwardedChain(req.Header, true)
		if strings.Count(chain, "=") != strings.Count(chain, "for=") || strings.Contains(chain, ";") {
			t.Errorf("%q is passed on as %q", value, chain)
		}
	})
}
