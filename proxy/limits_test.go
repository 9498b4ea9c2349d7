package proxy_test

import (
	"fmt"
	"io"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/fleet/placement"
	"github.com/cairnproxy/cairn/internal/scenario"
)

func TestInputOverALimitGetsItsStatus(t *testing.T) {
	s := scenario.New(t)
	s.Origin.Handle("/", func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) })
	n := s.Alone(func(cfg *config.Config) { cfg.MaxUploadSize = 1000 })
	long := func(size int) string { return strings.Repeat("x", size) }
	const version = " HTTP/1.1\nHost: localhost\n"

	for name, c := range map[string]struct {
		request string
		status  int
	}{
		"both at their limits":  {"GET /" + long(16<<10-1) + version + "A: " + long(64<<10-24) + "\n\n", 200},
		"target":                {"GET /" + long(16<<10) + version + "\n", 414},
		"endless target":        {"GET /" + long(1<<20), 414},
		"header":                {"GET /" + version + "A: " + long(64<<10) + "\n\n", 431},
		"endless header":        {"GET /" + version + "A: " + long(1<<20), 431},
		"upload at its limit":   {"PUT /" + version + "Content-Length: 1000\n\n" + long(1000), 200},
		"announced upload":      {"PUT /" + version + "Content-Length: 1001\n\nx", 413},
		"upload not yet begun":  {"PUT /" + version + "Content-Length: 1001\n\n", 413},
		"upload asking leave":   {"PUT /" + version + "Content-Length: 1001\nExpect: 100-continue\n\n", 413},
		"chunked upload":        {"PUT /" + version + "Transfer-Encoding: chunked\n\n3e9\n" + long(1001) + "\n", 413},
		"not HTTP":              {"\x16\x03\x01 what\n\n", 400},
		"folded line":           {"GET /" + version + "A: 1\n Authorization: x\n\n", 400},
		"space in a field name": {"GET /" + version + "Cache Control: x\n\n", 400},
		"two hosts":             {"GET /" + version + "Host: other\n\n", 400},
		"path in the host":      {"GET / HTTP/1.1\nHost: a/b\n\n", 400},
		"two lengths":           {"PUT /" + version + "Content-Length: 1\nContent-Length: 2\n\nxx", 400},
		"tunnel":                {"CONNECT localhost:1" + version + "\n", 501},
	} {
		if r := n.Dial().Send(c.request).Receive(); r.StatusCode != c.status || r.Header.Get("Cache-Status") == "" {
			s.Errorf("%s: got %d with %v (%v), want %d", name, r.StatusCode, r.Header, r.Err, c.status)
		}
	}
}

func TestResponseOverALimitIsRefusedOrNotStored(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/header", Reply{Header: "A: " + strings.Repeat("x", 65<<10)})
	s.Origin.On("/tags", scenario.Fresh("", "Surrogate-Key: a b", "Cache-Tag: c"))
	s.Origin.On("/variants", scenario.Fresh("v{n}", "Vary: Flavour"))
	n := s.Alone(func(cfg *config.Config) { cfg.MaxTags, cfg.MaxVariants = 2, 2 })

	n.Get("/header").HasStatus(502)
	n.Get("/tags").HasStatus(200).Says("detail=too-many-tags")
	for i, flavour := range []string{"a", "b", "c", "a"} {
		n.Get("/variants", "Flavour: "+flavour).Is(200, fmt.Sprint("v", i+1))
	}
	n.Get("/variants", "Flavour: c").Is(200, "v3")
}

func TestWaitersAndConnectionsAreBounded(t *testing.T) {
	s := scenario.New(t)
	slow := scenario.NewGate()
	s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60", Body: "one", Hold: slow})
	n := s.Alone(func(cfg *config.Config) { cfg.MaxWaiters, cfg.MaxConnections = 2, 4 })

	wait := scenario.Parallel(3, func(int) { n.Get("/a").Is(200, "one") })
	s.UntilWaiting(2)
	n.Get("/a").HasStatus(503).Says("detail=max-waiters")
	n.Dial().Receive().HasStatus(503).Says("detail=max-connections")
	slow.Open()
	wait()
}

func TestStalledConnectionsDoNotDelayOthers(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", scenario.Fresh("one"))
	n := s.Alone(func(cfg *config.Config) { cfg.HeaderTimeout = time.Hour })
	for range 300 {
		n.Dial().Send("GET /a HTTP/1.1\nHost: loc")
	}
	n.Get("/a").Is(200, "one")
}

const brief = 400 * time.Millisecond

func TestSilentClientsAreDropped(t *testing.T) {
	s := scenario.New(t)
	s.Origin.Handle("/", func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) })
	n := s.Alone(func(cfg *config.Config) { cfg.HeaderTimeout, cfg.IdleTimeout, cfg.StallTimeout = brief, brief, brief })

	mute, idle := n.Dial(), n.Dial().Send("GET / HTTP/1.1\nHost: localhost\n\n")
	head, upload := n.Dial().Send("GET / HTTP/1.1\nHo"), n.Dial().Send("PUT / HTTP/1.1\nHost: localhost\nContent-Length: 9\n\nx")
	idle.Receive().HasStatus(200)
	head.Receive().HasStatus(408)
	upload.Receive().HasStatus(408)
	for _, conn := range []*scenario.Conn{mute, idle, head, upload} {
		if rest, err := io.ReadAll(conn.Reader); len(rest) > 0 || err != nil {
			s.Errorf("read %q and %v, want the end", rest, err)
		}
	}
}

func TestSilentOriginTimesOut(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/head", Reply{Hold: scenario.NewGate()})
		s.Origin.On("/body", Reply{Header: "Cache-Control: max-age=60", Body: "half", HoldRest: scenario.NewGate()})
		n.Get("/head").HasStatus(504).Says("detail=origin-timeout")
		s.Origin.Saw("/head", 1)
		n.Open("/body").Finish().IsCut()
	}, func(cfg *config.Config) { cfg.OriginTimeout, cfg.StallTimeout = brief, brief })
}

func TestClientThatStopsReadingIsDropped(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		s.Origin.Handle("/endless", func(w http.ResponseWriter, _ *http.Request) {
			for piece, err := make([]byte, 64<<10), error(nil); err == nil; {
				_, err = w.Write(piece)
			}
		})
		s.Alone(func(cfg *config.Config) { cfg.StallTimeout = brief }).Dial().Send("GET /endless HTTP/1.1\nHost: localhost\n\n")
		s.Until("the origin's request has ended", func() bool { return s.Origin.Last("/endless").Context().Err() != nil })
	})
}

// trickle yields a byte at a time, for longer than every timeout of the test below.
type trickle struct {
	pace *time.Ticker
	left int
}

func (t *trickle) Read(p []byte) (int, error) {
	if t.left--; t.left < 0 {
		t.pace.Stop()
		return 0, io.EOF
	}
	<-t.pace.C
	return copy(p, "x"), nil
}

func TestLongHealthyTransferOutlastsEveryTimeout(t *testing.T) {
	const timeout, size = 2 * time.Second, 60
	scenario.Run(t, func(s *Scenario) {
		slowly := func() io.Reader { return &trickle{time.NewTicker(50 * time.Millisecond), size} }
		s.Origin.Handle("/", func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodPut {
				body, _ := io.ReadAll(r.Body)
				_, _ = w.Write(body)
				return
			}
			for from := slowly(); http.NewResponseController(w).Flush() == nil; {
				if _, err := io.CopyN(w, from, 1); err != nil {
					return
				}
			}
		})
		n := s.Alone(func(cfg *config.Config) {
			cfg.HeaderTimeout, cfg.IdleTimeout, cfg.OriginTimeout, cfg.StallTimeout = timeout, timeout, timeout, timeout
		})
		upload := scenario.Parallel(1, func(int) { n.Do("PUT", "/", slowly()).Is(200, strings.Repeat("x", size)) })
		n.Get("/").Is(200, strings.Repeat("x", size))
		upload()
	})
}

// brittle panics for one key.
type brittle struct {
	placement.ByRing
	key uint64
}

func (b brittle) Explore(_ placement.Knowledge, in placement.Want) []cooperation.Holder {
	if in.Key == b.key {
		panic("brittle")
	}
	return nil
}

func TestPanicEndsOnlyItsRequest(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		s.Origin.On("/fine", scenario.Fresh("one"))
		s.Placement = brittle{key: s.Key("/bad")}
		for _, n := range s.Start(2) {
			n.Get("/bad").HasStatus(500)
			n.Get("/bad").HasStatus(500) // no flight is left behind
			n.Get("/fine").Is(200, "one")
			if !strings.Contains(n.Log(), "brittle") {
				s.Error("the panic is not in the log")
			}
		}
	})
}

// It measures the whole heap, so it does not run beside other tests.
func TestMemoryLevelsOffUnderUniqueURLs(t *testing.T) {
	s := scenario.Serial(t)
	s.Origin.Forget = true
	s.Origin.Answer("/", func(r *http.Request) Reply { return scenario.Fresh("small", "Surrogate-Key: all tag"+r.URL.RawQuery) })
	n := s.Alone(func(cfg *config.Config) { cfg.Memory = config.MiB })

	var heap [2]int64
	for half := range heap {
		scenario.Parallel(4, func(client int) {
			for i := range 2000 {
				n.Get(fmt.Sprint("/?", half, "-", client, "-", i)).Is(200, "small")
			}
		})()
		heap[half] = liveHeap()
	}
	// 8,000 more URLs would show even at 50 bytes each.
	if grown := heap[1] - heap[0]; grown > 400_000 || n.Status().Bytes > int64(config.MiB) {
		s.Errorf("the heap grew by %d bytes, with %d in the store", grown, n.Status().Bytes)
	}
}

func TestSlowSteadyReaderIsNotDropped(t *testing.T) {
	s := scenario.New(t)
	body := noise(13, 12<<20)
	s.Origin.On("/a", scenario.Fresh(body))
	n := s.Alone(func(cfg *config.Config) { cfg.Memory, cfg.StallTimeout = 64*config.MiB, 2*time.Second })
	n.Get("/a")

	// Within one timeout it takes too little for the kernel to wake the writer.
	r, pace := n.Open("/a"), time.Tick(100*time.Millisecond)
	for piece := range slices.Chunk([]byte(body[:40*25_000]), 25_000) {
		<-pace
		r.Expect(string(piece))
	}
	r.Finish().Is(200, body)
}

func TestRequestWithBareLineFeedsIsRefusedAtOnce(t *testing.T) {
	s := scenario.New(t)
	conn := s.Alone(func(cfg *config.Config) { cfg.HeaderTimeout = time.Hour }).Dial()
	_, _ = io.WriteString(conn, "GET / HTTP/1.0\n\n")
	conn.Receive().HasStatus(400)
}

func TestConnectionGoesOnAcrossLongHeadsAndPauses(t *testing.T) {
	s := scenario.New(t)
	s.Origin.Answer("/", func(r *http.Request) Reply { return Reply{Body: fmt.Sprint(len(r.Header.Get("A")))} })
	conn := s.Alone().Dial()
	for i, size := range []int{10, 30_000, 10, 4096, 10, 10, 30_000} {
		if i%2 == 0 {
			<-time.After(600 * time.Millisecond) // long enough for its buffer to be taken back
		}
		conn.Send("GET / HTTP/1.1\nHost: localhost\nA: "+strings.Repeat("x", size)+"\n\n").Receive().Is(200, fmt.Sprint(size))
	}
}

// It counts the goroutines of the whole process, so it does not run beside other tests.
func TestIdleConnectionsHoldNoGoroutineAndAreServedAgain(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux parks connections")
	}
	const count, request = 600, "GET /a HTTP/1.1\nHost: localhost\n\n"
	s := scenario.Serial(t)
	s.Origin.On("/a", scenario.Fresh("one"))
	n := s.Alone()
	conns, before := make([]*scenario.Conn, count), runtime.NumGoroutine()
	for i := range conns {
		conns[i] = n.Dial()
	}
	for range 3 {
		for _, conn := range conns {
			conn.Send(request[:9])
		}
		for _, conn := range conns {
			conn.Send(request[9:]+request).Receive().Is(200, "one")
			conn.Receive().Is(200, "one")
		}
		s.Until("the connections are parked", func() bool { return runtime.NumGoroutine() < before+count/2 }) // some workers stay
	}
	n.Stop()
	for _, conn := range conns {
		conn.Receive().IsCut()
	}
}
