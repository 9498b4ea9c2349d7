package proxy_test

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/proxy"
)

// hitter makes requests to a running node over a socket, itself allocating nothing.
type hitter struct {
	conn     net.Conn
	request  []byte
	response []byte
}

const lastBytes = "<end>"

func newHitter(tb testing.TB, size int, responseField, requestFields string) *hitter {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("ETag", `"1"`)
		w.Header().Set("Vary", responseField)
		_, _ = io.WriteString(w, noise(1, size-len(lastBytes))+lastBytes)
	}))
	tb.Cleanup(origin.Close)

	cfg := config.Default()
	cfg.Origin, cfg.Listen, cfg.Admin = origin.URL, "127.0.0.1:0", config.Off
	ports, err := proxy.Listen(cfg)
	if err != nil {
		tb.Fatal(err)
	}
	node, err := proxy.New(cfg, proxy.WithLogger(slog.New(slog.DiscardHandler)))
	if err != nil {
		tb.Fatal(err)
	}
	served := make(chan error)
	go func() { served <- node.Serve(tb.Context(), ports) }()
	tb.Cleanup(func() {
		if err := <-served; err != nil {
			tb.Error(err)
		}
	})

	h := &hitter{response: make([]byte, size+4096)}
	h.request = fmt.Appendf(nil, "GET /img/a.png?w=2 HTTP/1.1\r\nHost: www.example.com\r\n%s\r\n", requestFields)
	if h.conn, err = net.Dial("tcp", ports.Plain.Addr().String()); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = h.conn.Close() })

	if _, err := h.conn.Write(h.request); err != nil {
		tb.Fatal(err)
	}
	var first []byte
	for !bytes.HasSuffix(first, []byte(lastBytes)) && !bytes.HasSuffix(first, []byte("\r\n0\r\n\r\n")) {
		n, err := h.conn.Read(h.response)
		if first = append(first, h.response[:n]...); err != nil {
			tb.Fatal(err)
		}
	}
	return h
}

func (h *hitter) hit(tb testing.TB) {
	_, err := h.conn.Write(h.request)
	read := 0
	for err == nil && !bytes.HasSuffix(h.response[:read], []byte(lastBytes)) {
		var n int
		n, err = h.conn.Read(h.response[read:])
		read += n
	}
	if err != nil || !bytes.Contains(h.response[:read], []byte("; hit;")) {
		tb.Fatalf("not a hit (%v): %.300s", err, h.response[:read])
	}
}

const browserFields = "User-Agent: Mozilla/5.0\r\nAccept: image/*\r\nAccept-Language: en-GB, en;q=0.9\r\n" +
	"Accept-Encoding: gzip, deflate, br, zstd\r\nCookie: id=1\r\nX-Forwarded-For: 192.0.2.1\r\nVia: 1.1 balancer\r\n"

func TestFreshLocalHitAllocatesNothing(t *testing.T) {
	if raceDetector {
		t.Skip("under the race detector, sync.Pool drops items at random")
	}
	for name, c := range map[string]struct {
		size          int
		vary, request string
	}{
		"bare":      {1 << 10, "", ""},
		"browser":   {100 << 10, "Accept-Encoding, Accept-Language", browserFields},
		"directive": {1 << 10, "", "Cache-Control: max-age=600, min-fresh=5\r\n"},
		"large":     {1 << 20, "", ""},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHitter(t, c.size, c.vary, c.request)
			if allocations := testing.AllocsPerRun(500, func() { h.hit(t) }); allocations != 0 {
				t.Errorf("%v allocations for each hit", allocations)
			}
		})
	}
}

func BenchmarkLocalHit(b *testing.B) {
	h := newHitter(b, 1<<10, "Accept-Encoding", browserFields)
	b.ReportAllocs()
	for b.Loop() {
		h.hit(b)
	}
}
