package proxy_test

import (
	"cmp"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

const mib = 1 << 20

// film is a large file at the origin, each version of which has its own bytes.
type film struct {
	s       *Scenario
	size    int
	version atomic.Int64
	ranges  atomic.Int64 // requests for segments
}

func newFilm(s *Scenario, size int, header ...string) *film {
	f := &film{s: s, size: size}
	s.Origin.Handle("/film", func(w http.ResponseWriter, r *http.Request) {
		if asked := r.Header.Get("Range"); asked != "" && asked != "bytes=0-0" {
			f.ranges.Add(1)
		}
		version := f.version.Load()
		w.Header().Set("ETag", fmt.Sprintf(`"%d"`, version))
		w.Header().Set("Cache-Control", "max-age=60")
		w.Header().Set("Content-Type", "video/mp4")
		for _, line := range header {
			name, value, _ := strings.Cut(line, ": ")
			w.Header().Set(name, value)
		}
		http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(frames(version), 0, int64(size)))
	})
	return f
}

// frames is endless bytes that differ by their place and by the version.
type frames int64

func (version frames) ReadAt(p []byte, offset int64) (int, error) {
	for i := range p {
		at := offset + int64(i)
		p[i] = byte(at + at>>8*3 + at>>16*5 + int64(version))
	}
	return len(p), nil
}

func (f *film) bytes(start, end int) string {
	text := make([]byte, end-start)
	_, _ = frames(f.version.Load()).ReadAt(text, int64(start))
	return string(text)
}

func (f *film) whole(n *scenario.Node) *scenario.Response {
	f.s.Helper()
	return n.Get("/film").Is(200, f.bytes(0, f.size))
}

func (f *film) part(n *scenario.Node, start, end int) *scenario.Response {
	f.s.Helper()
	return n.Get("/film", fmt.Sprintf("Range: bytes=%d-%d", start, end-1)).
		Is(206, f.bytes(start, end)).Has("Content-Range", fmt.Sprintf("bytes %d-%d/%d", start, end-1, f.size))
}

func (f *film) fetched(segments int64) {
	f.s.Helper()
	if got := f.ranges.Load(); got != segments {
		f.s.Errorf("the origin sent %d segments, want %d", got, segments)
	}
}

// smallSegments saves time: it has objects of a few segments count as large.
func smallSegments(cfg *config.Config) { cfg.SegmentThreshold = config.MiB }

func TestARangeOfALargeObjectFetchesOnlyItsSegments(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		f := newFilm(s, 256*mib)
		f.part(n, 100*mib+5, 100*mib+1005).Says("fwd=uri-miss")
		s.Origin.Saw("/film", 2) // for its first byte, and for the segment
		f.part(n, 100*mib, 101*mib).IsHit().Has("Content-Type", "video/mp4").Has("ETag", `"0"`)

		f.part(n, 103*mib, 103*mib+10).Says("fwd=partial", "fwd-status=206")
		f.part(n, 101*mib-10, 101*mib+10).Says("fwd=partial") // though it begins in one that is held
		f.part(n, 101*mib-10, 101*mib+10).IsHit()

		n.Do("HEAD", "/film", nil).Is(200, "").Has("Content-Length", fmt.Sprint(256*mib))
		n.Get("/film", `If-None-Match: "0"`).Is(304, "")
		n.Get("/film", "Range: bytes=999999999-").HasStatus(416)
		n.Get("/film", "Range: bytes=0-9", "Cache-Control: only-if-cached").HasStatus(504)
		f.fetched(3)

		r := n.Get("/film", "Range: bytes=-4, 0-3").HasStatus(206)
		_, parameters, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
		parts := multipart.NewReader(strings.NewReader(r.Text), parameters["boundary"])
		for _, want := range []string{f.bytes(f.size-4, f.size), f.bytes(0, 4)} {
			part, err := parts.NextPart()
			if err != nil {
				s.Fatal(err)
			}
			if got, _ := io.ReadAll(part); string(got) != want {
				s.Errorf("a part is %x, want %x", got, want)
			}
		}
	})
}

func TestAFleetHoldsAnObjectLargerThanAnyNode(t *testing.T) {
	s := scenario.New(t)
	f := newFilm(s, 16*mib+100)
	nodes := s.Start(4, func(cfg *config.Config) { cfg.Memory = 16 * config.MiB })
	scenario.Parallel(4, func(i int) { f.whole(nodes[i]) })()
	f.whole(nodes[0]).IsHit()
	f.fetched(17)
	if held := nodes[0].Locate("/film").Holders; len(held) == 0 || held[0].Size != int64(f.size) || held[0].Segments != 17 {
		s.Errorf("it is located as %+v", held)
	}
}

func TestSegmentsAreHandedOverAndOutliveAPeersDeath(t *testing.T) {
	s := scenario.New(t)
	f := newFilm(s, 12*mib)
	nodes := s.Start(3, func(cfg *config.Config) { cfg.Memory = 64 * config.MiB })
	f.whole(nodes[0])
	nodes[2].Stop()
	f.whole(nodes[0]).IsHit()
	f.fetched(12)

	download := nodes[0].Open("/film").Expect(f.bytes(0, 100))
	nodes[1].Kill()
	download.Finish().Is(200, f.bytes(0, f.size))
}

func TestReadAheadIsBounded(t *testing.T) {
	s := scenario.New(t)
	f := newFilm(s, 1024*mib)
	n := s.Alone()
	n.Open("/film").Expect(f.bytes(0, 100)).Abandon()
	n.Stop()
	if fetched := f.ranges.Load(); fetched > 20 { // most of them would be in the sockets
		s.Errorf("%d segments were fetched for a client that read 100 bytes", fetched)
	}
}

func TestMoreReadersThanThereIsRoomForAllGetTheObject(t *testing.T) {
	s := scenario.New(t)
	f := newFilm(s, 3*mib)
	n := s.Alone(smallSegments, func(cfg *config.Config) { cfg.Memory = 8 * config.MiB })
	scenario.Parallel(8, func(int) { f.whole(n) })()
	f.fetched(3)
}

func TestRevalidationKeepsTheSegmentsOfTheSameVersion(t *testing.T) {
	s := scenario.New(t)
	f := newFilm(s, 3*mib)
	n := s.Start(2, smallSegments)[0]
	f.whole(n)
	s.Clock.Advance(2 * time.Minute)
	f.whole(n).Says("fwd-status=304")
	n.PurgeBy(`{"url": "{node}/film", "soft": true}`).HasStatus(200)
	f.whole(n).Says("fwd-status=304")
	f.fetched(3)

	f.version.Add(1)
	s.Clock.Advance(2 * time.Minute)
	f.whole(n).Says("fwd=stale")
	f.fetched(6)
}

func TestPurgeReachesEverySegmentThoughSomeAreMissing(t *testing.T) {
	t.Parallel()
	for _, purge := range []string{`{"url": "{node}/film"}`, `{"prefix": "{node}/"}`, `{"tag": "films"}`} {
		t.Run(purge, func(t *testing.T) {
			s := scenario.New(t)
			// Not even the validator shows the change.
			f := newFilm(s, 8_000_000, "Surrogate-Key: films", `ETag: "same"`)
			nodes := s.Start(3)
			for range 2 {
				for _, n := range nodes {
					f.part(n, 2*mib, 2*mib+100)
					f.part(n, 6*mib, 6*mib+100)
				}
				f.version.Add(1)
				nodes[0].PurgeBy(purge).HasStatus(200)
			}
			f.fetched(4)
		})
	}
}

func TestAPartlyStoredObjectThatHasChangedComesWhollyNew(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		f := newFilm(s, 6*mib)
		f.part(n, 0, mib)
		f.version.Add(1)
		n.Get("/film").Is(200, f.bytes(0, f.size))
		f.whole(n).Has("ETag", `"1"`)

		// A client that resumes the old version gets the whole of the new.
		n.Get("/film", "Range: bytes=1000-", `If-Range: "0"`).Is(200, f.bytes(0, f.size))
	})
}

func TestAChangeFoundBeforeTheFirstByteIsNoError(t *testing.T) {
	s := scenario.New(t)
	f := newFilm(s, 6*mib)
	n := s.Alone()
	f.part(n, 0, 10)
	f.version.Add(1)
	f.part(n, 5*mib, 5*mib+10).Has("ETag", `"1"`)
	f.part(n, 0, 10).Has("ETag", `"1"`)
}

func TestLargeObjectsThatCannotBeSegmentedAreStoredWhole(t *testing.T) {
	t.Parallel()
	body := noise(1, 2*mib)
	for name, reply := range map[string]Reply{
		"no ranges":      {Header: `ETag: "1"`},
		"only says so":   {Header: "ETag: \"1\"\nAccept-Ranges: bytes"},
		"weak validator": {Header: `ETag: W/"1"`, Smart: true},
		"no validator":   {Smart: true},
		"restless":       {Header: `ETag: "{n}"`, Smart: true},
		"no length":      {Header: "ETag: \"1\"\nAccept-Ranges: bytes", Chunked: true},
	} {
		t.Run(name, func(t *testing.T) {
			s := scenario.New(t)
			reply.Header, reply.Body = reply.Header+"\nCache-Control: max-age=60", body
			s.Origin.On("/", reply)
			n := s.Alone(smallSegments)
			n.Get("/a").Is(200, body)
			n.Get("/a").Is(200, body).IsHit()
			if name != "restless" && name != "no length" {
				n.Get("/b", "Range: bytes=2000000-").Is(206, body[2_000_000:])
			}
		})
	}
}

func TestPrivateLargeObjectsAreNotShared(t *testing.T) {
	s := scenario.New(t)
	f := newFilm(s, 6*mib, "Cache-Control: private")
	n := s.Alone()
	f.part(n, 5*mib, 5*mib+10)
	f.whole(n).Says("detail=private")
	if held := n.Status().Objects; held != 0 {
		s.Errorf("%d objects are held", held)
	}
}

func TestASegmentThatTheOriginCutsIsFetchedAgain(t *testing.T) {
	s := scenario.New(t)
	body := noise(1, 3*mib)
	var cut atomic.Bool
	s.Origin.Answer("/a", func(r *http.Request) Reply {
		reply := Reply{Header: "Cache-Control: max-age=60\nETag: \"1\"", Body: body, Smart: true}
		if r.Header.Get("Range") == "bytes=1048576-2097151" && !cut.Swap(true) {
			return Reply{Status: 206, Header: reply.Header + "\nContent-Range: bytes 1048576-2097151/3145728", Body: body[mib : 2*mib], Cut: true}
		}
		return reply
	})
	s.Alone(smallSegments).Get("/a").Is(200, body)
}

func TestAccessLogCountsTheBytesOfSegments(t *testing.T) {
	s := scenario.New(t)
	f, file := newFilm(s, 2*mib), filepath.Join(s.TempDir(), "access.log")
	n := s.Alone(smallSegments, func(cfg *config.Config) { cfg.AccessLog = file })
	f.whole(n)
	n.Stop()
	if log, err := os.ReadFile(file); !strings.Contains(string(log), fmt.Sprint(" 200 ", f.size, " ")) {
		s.Errorf("the log is %q (%v)", log, err)
	}
}

func TestOriginsThatSometimesFailASegmentCutNothingAndPurgeNothing(t *testing.T) {
	t.Parallel()
	body := noise(1, 3*mib)
	for name, spoil := range map[string]func(r *http.Request, nth int64) (status int){
		"busy once":          func(_ *http.Request, nth int64) int { return map[int64]int{2: 503, 3: 429}[nth] },
		"busy for the probe": func(r *http.Request, _ int64) int { return map[string]int{"bytes=0-0": 503}[r.Header.Get("Range")] },
		"ignores a range": func(r *http.Request, nth int64) int {
			if nth == 3 {
				r.Header.Del("Range")
			}
			return 0
		},
		"caps ranges": func(r *http.Request, _ int64) int {
			var start, end int
			if _, err := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &start, &end); err == nil {
				r.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", start, min(end, start+400_000)))
			}
			return 0
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := scenario.New(t)
			var ranges atomic.Int64
			s.Origin.Answer("/a", func(r *http.Request) Reply {
				if r.Header.Get("Range") != "" {
					if status := spoil(r, ranges.Add(1)); status != 0 {
						return Reply{Status: status}
					}
				}
				return Reply{Header: "Cache-Control: max-age=60\nETag: \"1\"", Body: body, Smart: true}
			})
			n := s.Alone(smallSegments)
			n.Get("/a").Is(200, body)
			n.Get("/a").Is(200, body).IsHit()
		})
	}
}

func TestASegmentForOneClientAloneIsNeitherSharedNorSpliced(t *testing.T) {
	t.Parallel()
	public, personal := noise(1, 3*mib), noise(2, 3*mib)
	for name, reply := range map[string]Reply{
		"varies":  {Header: "Cache-Control: max-age=60\nETag: \"1\"\nVary: Cookie", Body: personal, Smart: true},
		"private": {Header: "Cache-Control: private\nETag: \"1\"", Body: personal, Smart: true},
		"refused": {Status: 403},
		"hidden":  {Status: 404},
		"sent on": {Status: 302, Header: "Location: /login"},
	} {
		t.Run(name, func(t *testing.T) {
			s := scenario.New(t)
			s.Origin.Answer("/a", func(r *http.Request) Reply {
				if r.Header.Get("Cookie") != "" {
					return reply
				}
				return Reply{Header: "Cache-Control: max-age=60\nETag: \"1\"", Body: public, Smart: true}
			})
			n := s.Start(2, smallSegments)[0]
			n.Get("/a", "Range: bytes=0-9").Is(206, public[:10])

			n.Get("/a", "Cookie: a=1").Is(cmp.Or(reply.Status, 200), reply.Body)
			if r := n.Get("/a", "Cookie: a=1", "Range: bytes=-10"); reply.Smart {
				r.Is(206, personal[3*mib-10:])
			} else {
				r.HasStatus(reply.Status)
			}
			n.Get("/a").Is(200, public)
			if purges := n.Status().Purges; purges != 0 {
				s.Errorf("one client caused %d purges", purges)
			}
		})
	}
}

func TestALargeObjectThatHasGoneOrVariesAnewIsNotBegun(t *testing.T) {
	t.Parallel()
	body := noise(1, 3*mib)
	for status, reply := range map[int]Reply{
		200: {Header: "Cache-Control: max-age=60\nETag: \"2\"\nVary: Origin", Body: body, Smart: true},
		301: {Status: 301, Header: "Location: /b"},
		404: {Status: 404},
	} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			s := scenario.New(t)
			s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60\nETag: \"1\"", Body: body, Smart: true})
			n := s.Alone(smallSegments)
			n.Get("/a", "Range: bytes=0-9").HasStatus(206)
			s.Origin.On("/a", reply)
			n.Get("/a").HasStatus(status)
			n.Get("/a").HasStatus(status)
		})
	}
}
