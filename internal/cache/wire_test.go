package cache

import (
	"reflect"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

func FuzzDecodeGet(f *testing.F) {
	f.Add((&getRequest{"route", "https", "example.com", "/a", "A: 1\r\n", byRefresh, []string{"n1"}, 7, "v", &fetch.Segment{Version: fetch.Version{Variant: 1, Size: 5 << 20, Validator: `"a"`, Vary: "cookie"}, Index: 4}, true, true, strategy.Interest{From: "a", Avoid: []strategy.Site{"b"}}, 9, "\x01", "/k"}).encode())
	f.Fuzz(func(t *testing.T, payload []byte) {
		g, err := decodeGetRequest(payload)
		if err != nil {
			return
		}
		if again, err := decodeGetRequest(g.encode()); err != nil || !reflect.DeepEqual(g, again) {
			t.Errorf("%+v came back as %+v (%v)", g, again, err)
		}
	})
}

// Whatever a peer replies, what reaches the client is a well-formed header.
func FuzzDecodeReply(f *testing.F) {
	now := time.Unix(1_000_000, 0)
	hit := getReply{logDiffers: true, purges: purge.Vector{{Issuer: 1, Sequence: 2}}}
	hit.Source, hit.Peer, hit.Head = exchange.FromStore, "n1", &store.Head{Status: 200, Header: "A: 1\r\n"}
	f.Add(hit.encode(now))
	f.Add((&getReply{result: failure(exchange.OriginTimeout)}).encode(now))
	f.Fuzz(func(t *testing.T, payload []byte) {
		if r, err := decodeGetReply(payload, now); err == nil {
			if fields := message.Header(r.AppendFields(nil, "n2")); !fields.Valid() || r.Status < 200 {
				t.Errorf("status %d with %q", r.Status, fields)
			}
		}
	})
}
