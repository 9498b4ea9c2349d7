package proxy_test

import (
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

func TestPartialAnswerIsNeverTakenForTheWhole(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		body := noise(7, 12_000)
		s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60", Body: body, Smart: true})
		s.Origin.On("/unasked", Reply{Status: 206, Header: "Cache-Control: max-age=60\nContent-Range: bytes 0-1/9", Body: "v{n}"})

		n.Get("/a", "Range: bytes=100-599").Is(206, body[100:600]).Has("Content-Range", "bytes 100-599/12000")
		n.Get("/a").Is(200, body)
		s.Origin.Saw("/a", 1)
		n.Get("/unasked").Is(206, "v1")
		n.Get("/unasked").Is(206, "v2")
	})
}

func TestRangesAndConditionsAreAnsweredFromTheStore(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		modified := s.Clock.Date(-time.Hour)
		s.Origin.On("/a", scenario.Fresh("0123456789", `ETag: "1"`, "Last-Modified: "+modified, "Date: "+s.Clock.Date(0), "Content-Type: text/plain"))

		n.Get("/a", `If-None-Match: "0", W/"1"`).Is(304, "").Has("ETag", `"1"`).Has("Content-Type")
		n.Get("/a", `If-None-Match: "0"`, "If-Modified-Since: "+modified).Is(200, "0123456789")
		n.Get("/a", "If-Modified-Since: "+modified).Is(304, "")
		n.Get("/a", "If-Modified-Since: "+s.Clock.Date(-2*time.Hour)).Is(200, "0123456789")

		n.Get("/a", "Range: bytes=-3").Is(206, "789")
		n.Get("/a", "Range: bytes=8-99").Is(206, "89")
		n.Get("/a", "Range: bytes=10-").Is(416, "").Has("Content-Range", "bytes */10").Has("Cache-Control")
		n.Get("/a", "Range: bytes=5-1").Is(200, "0123456789")
		n.Get("/a", "Range: bytes=0-0", `If-Range: "1"`).Is(206, "0")
		n.Get("/a", "Range: bytes=0-0", "If-Range: "+modified).Is(206, "0")
		n.Get("/a", "Range: bytes=0-0", `If-Range: "0"`).Is(200, "0123456789")
		s.Origin.Saw("/a", 1)
	})
}

func TestSeveralRangesMakeAMultipartBody(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", scenario.Fresh("0123456789", "Content-Type: text/plain"))
		for range 3 { // as it arrives, and from each kind of store
			r := n.Get("/a", "Range: bytes=1-2, 4-4, -2").HasStatus(206)
			_, parameters, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
			parts, got := multipart.NewReader(strings.NewReader(r.Text), parameters["boundary"]), ""
			for part, err := parts.NextPart(); err == nil; part, err = parts.NextPart() {
				text, _ := io.ReadAll(part)
				got += fmt.Sprintf("%s %s %s;", part.Header.Get("Content-Type"), part.Header.Get("Content-Range"), text)
			}
			if want := "text/plain bytes 1-2/10 12;text/plain bytes 4-4/10 4;text/plain bytes 8-9/10 89;"; got != want {
				s.Errorf("the parts are %q, want %q", got, want)
			}
		}
	})
}

func TestRangeFarIntoAnUncacheableBodyIsLeftToTheOrigin(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		body := noise(8, 1<<20)
		s.Origin.On("/a", Reply{Header: "Cache-Control: private", Body: body, Smart: true})

		n.Get("/a", "Range: bytes=900000-900009").Is(206, body[900000:900010]).Says("fwd-status=206")
		n.Get("/a", "Range: bytes=5-9").Is(206, body[5:10]).Says("fwd-status=206")
	})
}

func TestHeadSharesTheObjectOfGet(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", scenario.Fresh("12345"))
		s.Origin.On("/private", Reply{Header: "Cache-Control: private", Body: "123"})

		n.Do("HEAD", "/a", nil).Is(200, "").Has("Content-Length", "5")
		n.Get("/a").Is(200, "12345")
		n.Do("HEAD", "/a", nil).Is(200, "").Has("Content-Length", "5").IsHit()
		s.Origin.Saw("/a", 1)

		for range 2 {
			n.Do("HEAD", "/private", nil).Is(200, "").Has("Content-Length", "3")
		}
		if method := s.Origin.Last("/private").Method; method != "HEAD" {
			s.Errorf("a HEAD for a URL known to be private went on as %s", method)
		}
	})
}

func TestResponsesWithoutABodyAreCached(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		for _, status := range []int{200, 204, 301, 404} {
			path := fmt.Sprint("/", status)
			s.Origin.On(path, Reply{Status: status, Header: "Cache-Control: max-age=60"})
			for range 3 {
				n.Get(path).Is(status, "")
			}
			s.Origin.Saw(path, 1)
		}
	})
}

func TestRedirectToTheOriginIsMappedBackForEachClient(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/in", Reply{Status: 301, Header: "Cache-Control: max-age=60\nLocation: " + s.Origin.URL + "/in/?a#b"})
		s.Origin.On("/out", Reply{Status: 302, Header: "Location: http://elsewhere.example/"})

		n.Get("/in").Has("Location", n.URL("/in/?a#b"))
		n.Get("/in", "Host: site.example").Has("Location", s.Scheme()+"://site.example/in/?a#b").IsHit()
		n.Get("/out").Has("Location", "http://elsewhere.example/")
	}, func(cfg *config.Config) { cfg.OriginHost = config.HostOrigin })
}

// A body that is asked for this often comes to be sent from a file in memory.
func TestPopularLargeBodyStaysRightInWholeInPartAndAfterAPurge(t *testing.T) {
	s := scenario.New(t)
	n := s.Alone()
	for seed := range uint64(2) {
		body := noise(seed, 300_000)
		s.Origin.On("/a", scenario.Fresh(body))
		scenario.Parallel(4, func(int) {
			for range 15 {
				n.Get("/a").Is(200, body)
				n.Get("/a", "Range: bytes=1001-200000").Is(206, body[1001:200_001])
			}
		})()
		n.PurgeBy(`{"all": true}`).HasStatus(200)
	}
}
