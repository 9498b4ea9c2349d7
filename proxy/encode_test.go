package proxy_test

import (
	"compress/gzip"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

func compressing(cfg *config.Config) { cfg.Compress = true }

// decoded returns r with its body as a client would show it.
func decoded(r *scenario.Response) *scenario.Response {
	var from io.Reader = strings.NewReader(r.Text)
	switch r.Header.Get("Content-Encoding") {
	case "gzip":
		from, r.Err = gzip.NewReader(from)
	case "br":
		from = brotli.NewReader(from)
	case "zstd":
		from, r.Err = zstd.NewReader(from, zstd.WithDecoderConcurrency(1))
	}
	if r.Err == nil {
		var text []byte
		text, r.Err = io.ReadAll(from)
		r.Text = string(text)
	}
	return r
}

func compressions(s *Scenario) (total float64) {
	for _, n := range s.Nodes() {
		total += n.Metric("cairn_compressions_total")
	}
	return total
}

func TestEachCodingIsMadeOnceFromOneFetch(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		page := strings.Repeat(noise(1, 500), 200)
		s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60\nContent-Type: text/html\nETag: \"1\"", Body: page, Smart: true})
		round := func() {
			for _, coding := range []string{"gzip", "zstd", "br"} {
				scenario.Parallel(5, func(int) {
					r := n.Get("/a", "Accept-Encoding: "+coding).Has("Content-Encoding", coding).Has("ETag", `W/"1"`).Has("Vary", "Accept-Encoding")
					if len(r.Text) > len(page)/10 {
						s.Errorf("%s left %d bytes", coding, len(r.Text))
					}
					decoded(r).Is(200, page)
				})()
			}
			n.Get("/a", "Accept-Encoding: deflate").Is(200, page).Has("ETag", `"1"`).Has("Vary", "Accept-Encoding").IsHit()
		}
		round()
		n.Get("/a", "Accept-Encoding: gzip", `If-None-Match: W/"1"`).HasStatus(304)
		s.Origin.Saw("/a", 1)
		received(s, "Accept-Encoding")

		s.Clock.Advance(2 * time.Minute)
		round()
		s.Origin.Saw("/a", 2)
		if count := compressions(s); count != 3 {
			s.Errorf("%v compressions, want one for each coding", count)
		}

		s.Origin.On("/a", scenario.Fresh("new "+page, "Content-Type: text/html"))
		n.PurgeBy(`{"url": "{node}/a"}`).HasStatus(200)
		decoded(n.Get("/a", "Accept-Encoding: gzip, br")).Is(200, "new "+page).Has("Content-Encoding", "br").Says("fwd=uri-miss")
	}, compressing)
}

func TestWhatShouldNotBeCompressedIsNot(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		long := noise(2, 5000)
		for path, reply := range map[string]Reply{
			"/image":   scenario.Fresh(long, "Content-Type: image/png", "Vary: Accept-Encoding"),
			"/short":   scenario.Fresh("short", "Content-Type: text/plain"),
			"/as-is":   scenario.Fresh(long, "Content-Type: text/plain", "Cache-Control: no-transform"),
			"/private": {Header: "Content-Type: text/plain\nCache-Control: private", Body: long},
		} {
			s.Origin.On(path, reply)
			for _, coding := range []string{"gzip", "br", "identity"} {
				n.Get(path, "Accept-Encoding: "+coding).Is(200, reply.Body).Has("Content-Encoding")
			}
		}
		s.Origin.Saw("/image", 1)
	}, compressing)
}

func TestCutBodyIsNotCompressedIntoAWholeOne(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		cut := scenario.Fresh(noise(3, 5000), "Content-Type: text/plain")
		whole := cut
		cut.Cut = true
		s.Origin.On("/a", cut, whole)
		n.Get("/a", "Accept-Encoding: gzip").IsCut()
		decoded(n.Get("/a", "Accept-Encoding: gzip")).Is(200, whole.Body)
	}, compressing)
}

func TestRangeIsOfThePlainBodyEvenIfAnEncodedOneIsStored(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", scenario.Fresh(strings.Repeat("0123456789", 100), "Content-Type: text/plain"))
	n := s.Alone(compressing)
	n.Get("/a", "Accept-Encoding: gzip")
	s.Until("it is stored", func() bool {
		return strings.Contains(n.Get("/a", "Accept-Encoding: gzip").Header.Get("Cache-Status"), "hit")
	})
	n.Get("/a", "Accept-Encoding: gzip", "Range: bytes=2-4").Is(206, "234")
}
