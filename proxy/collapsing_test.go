package proxy_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

func TestFollowersNeverGetAPrivateAnswer(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		slow := scenario.NewGate()
		s.Origin.On("/a", Reply{Header: "Cache-Control: private\nSet-Cookie: id={n}", Body: "id={n}", Hold: slow})
		nodes := s.Start(3)

		var seen sync.Map
		wait := scenario.Parallel(10, func(i int) {
			r := nodes[i%3].Get("/a").HasStatus(200)
			r.Has("Set-Cookie", r.Text)
			if _, twice := seen.LoadOrStore(r.Text, true); twice {
				s.Errorf("two clients got %s", r.Text)
			}
		})
		s.UntilWaiting(9)
		slow.Open()
		wait()
		s.Origin.Saw("/a", 10)
	})
}

func TestFollowersOfAPublicAnswerDoNotGetItsCookie(t *testing.T) {
	s := scenario.New(t)
	slow := scenario.NewGate()
	s.Origin.On("/a", Reply{Header: "Cache-Control: public, max-age=60\nSet-Cookie: id=1", Body: "one", Hold: slow})
	nodes := s.Start(3)

	cookies := make([]string, 9)
	wait := scenario.Parallel(9, func(i int) { cookies[i] = nodes[i%3].Get("/a").Is(200, "one").Header.Get("Set-Cookie") })
	s.UntilWaiting(8)
	slow.Open()
	wait()
	if all := strings.Join(cookies, ""); all != "id=1" {
		s.Errorf("the cookies were %q", cookies)
	}
}

// The origin answers only when all of a wave are with it at once, so requests that
// queued behind one another would never end.
func TestUnshareableRequestsTakeTwoRoundTripsAndThenOne(t *testing.T) {
	t.Parallel()
	for _, header := range []string{"Cache-Control: max-age=0", "Cache-Control: no-store"} {
		t.Run(header, func(t *testing.T) {
			s := scenario.New(t)
			const wave = 50
			first, second, third := scenario.NewGate(), scenario.NewGate(), scenario.NewGate()
			s.Origin.On("/a", Reply{Header: header, Hold: first}, Reply{Header: header, Hold: second})
			nodes := s.Start(3)
			get := func(i int) { nodes[i%3].Get("/a").HasStatus(200) }

			wait := scenario.Parallel(wave, get)
			s.UntilWaiting(wave - 1)
			first.Open()
			s.Origin.UntilSeen("/a", wave)
			second.Open()
			wait()

			s.Origin.On("/a", Reply{Header: header, Hold: third})
			wait = scenario.Parallel(wave, get)
			s.Origin.UntilSeen("/a", 2*wave)
			third.Open()
			wait()
		})
	}
}

func TestRequestsThatMustEachRevalidateDoNotQueue(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		reply := Reply{Header: "Cache-Control: no-cache\nETag: \"1\"", Body: "one", Smart: true}
		s.Origin.On("/a", reply)
		n.Get("/a").Is(200, "one")

		reply.Hold = scenario.NewGate()
		s.Origin.On("/a", reply)
		wait := scenario.Parallel(10, func(int) { n.Get("/a").Is(200, "one").Says("fwd-status=304") })
		s.Origin.UntilSeen("/a", 11)
		reply.Hold.Open()
		wait()
	})
}

func TestNameThatBecomesCacheableIsCachedAgain(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", Reply{Header: "Cache-Control: no-store"}, scenario.Fresh("one"))
		for range 3 {
			n.Get("/a").HasStatus(200)
		}
		n.Get("/a").Is(200, "one").IsHit()
	})
}

func TestAnonymousFollowersOfAPrivateFetchShareTheirOwn(t *testing.T) {
	s := scenario.New(t)
	private, public := scenario.NewGate(), scenario.NewGate()
	s.Origin.On("/a", Reply{Header: "Cache-Control: private", Body: "mine", Hold: private},
		Reply{Header: "Cache-Control: max-age=60", Body: "ours", Hold: public})
	n := s.Alone()

	member := scenario.Parallel(1, func(int) { n.Get("/a", "Cookie: id=1").Is(200, "mine") })
	s.Origin.UntilSeen("/a", 1)
	guests := scenario.Parallel(10, func(int) { n.Get("/a").Is(200, "ours") })
	s.UntilWaiting(10)
	private.Open()
	member()
	s.Origin.UntilSeen("/a", 2)
	public.Open()
	guests()
	s.Origin.Saw("/a", 2)
}

func TestFollowersRegroupByVariant(t *testing.T) {
	s := scenario.New(t)
	slow := scenario.NewGate()
	s.Origin.Answer("/a", func(r *http.Request) Reply {
		return Reply{Header: "Cache-Control: max-age=60\nVary: Flavour", Body: r.Header.Get("Flavour"), Hold: slow}
	})
	nodes := s.Start(3)

	wait := scenario.Parallel(36, func(i int) {
		flavour := fmt.Sprint(i % 4)
		nodes[i%3].Get("/a", "Flavour: "+flavour).Is(200, flavour)
	})
	s.UntilWaiting(35)
	slow.Open()
	wait()
	s.Origin.Saw("/a", 4)
}

func TestSpellingsOfAcceptEncodingShareACopy(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.Answer("/a", func(r *http.Request) Reply {
			if strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
				return scenario.Fresh("packed", "Vary: Accept-Encoding", "Content-Encoding: gzip")
			}
			return scenario.Fresh("plain", "Vary: Accept-Encoding")
		})
		n.Get("/a", "Accept-Encoding: gzip, deflate, br").Is(200, "packed")
		n.Get("/a", "Accept-Encoding: gzip, deflate, br, zstd").Is(200, "packed").IsHit()
		n.Get("/a").Is(200, "plain")
		n.Get("/a", "Accept-Encoding: gzip;q=0").Is(200, "plain").IsHit()
		n.Get("/a", "Accept-Encoding: GZIP").Is(200, "packed").IsHit()
	})
}

func TestAbandonedDownloadIsStoredWhole(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		body, rest := noise(3, 2<<20), scenario.NewGate()
		s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60", Body: body, HoldRest: rest})

		n.Open("/a").Expect(body[:1000]).Abandon()
		rest.Open()
		n.Get("/a").Is(200, body)
		s.Origin.Saw("/a", 1)
	})
}

func TestFirstClientLeavingDoesNotStrandTheOthers(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		slow := scenario.NewGate()
		s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60", Body: "one", Hold: slow})
		nodes := s.Start(3, func(cfg *config.Config) { cfg.TrustedProxies = []string{"127.0.0.1"} })

		first := nodes[0].Dial().Send("GET /a HTTP/1.1\nHost: localhost\nX-Forwarded-Proto: " + s.Scheme() + "\n\n")
		s.Origin.UntilSeen("/a", 1)
		wait := scenario.Parallel(10, func(i int) { nodes[i%3].Get("/a").Is(200, "one") })
		s.UntilWaiting(10)
		_ = first.Close()
		slow.Open()
		wait()
		nodes[1].Get("/a").Is(200, "one").IsHit()
		s.Origin.Saw("/a", 1)
	})
}

func TestSlowReaderHoldsNobodyBack(t *testing.T) {
	s := scenario.New(t)
	body := noise(4, 12<<20) // more than the sockets can buffer
	s.Origin.On("/a", scenario.Fresh(body))
	n := s.Alone(func(cfg *config.Config) { cfg.Memory = 64 * config.MiB })

	slow := n.Open("/a")
	n.Get("/a").Is(200, body)
	slow.Finish().Is(200, body)
	s.Origin.Saw("/a", 1)
}

func TestCutBodyNeverEndsCleanlyAndIsNotStored(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		body := noise(5, 50_000)
		for _, chunked := range []bool{false, true} {
			for _, control := range []string{"max-age=60", "no-store"} {
				path, whole := fmt.Sprint("/", chunked, control), Reply{Header: "Cache-Control: " + control, Body: body, Chunked: chunked}
				cut := whole
				cut.Cut = true
				s.Origin.On(path, cut, cut, whole)

				n.Get(path).IsCut()
				n.Dial().Send("GET " + path + " HTTP/1.0\n\n").Receive().IsCut()
				n.Get(path).Is(200, body)
			}
		}
	})
}

func TestOversizedBodyIsPassedThroughToEveryone(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		body := noise(6, 500_000)
		for _, chunked := range []bool{false, true} {
			path, slow := fmt.Sprint("/", chunked), scenario.NewGate()
			s.Origin.On(path, Reply{Header: "Cache-Control: max-age=60", Body: body, Chunked: chunked, Hold: slow})

			wait := scenario.Parallel(5, func(int) { n.Get(path).Is(200, body) })
			s.UntilWaiting(4)
			slow.Open()
			wait()
			if r := n.Get(path).Is(200, body); r.Said("hit") {
				s.Errorf("%s was stored", path)
			}
		}
	}, func(cfg *config.Config) { cfg.MaxObjectSize = 100 * config.KiB })
}

func TestStampedeOnAShortLivedObjectCostsOneFetchForEachLifetime(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/manifest", Reply{Header: "Cache-Control: max-age=1", Body: "v{n}"})
	nodes := s.Start(3)

	for second := 1; second <= 10; second++ {
		scenario.Parallel(100, func(i int) { nodes[i%3].Get("/manifest").Is(200, fmt.Sprint("v", second)) })()
		s.Clock.Advance(time.Second)
	}
	s.Origin.Saw("/manifest", 10)
}

func TestErrorForOneRequestSpoilsNothingForOthers(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		slow := scenario.NewGate()
		s.Origin.On("/a", scenario.Fresh("one"), Reply{Status: 400}, Reply{Header: "Cache-Control: max-age=60", Body: "two", Hold: slow})
		n.Get("/a").Is(200, "one")
		n.Get("/a", "Cache-Control: no-cache").HasStatus(400)
		n.Get("/a").Is(200, "one")

		s.Clock.Advance(2 * time.Hour)
		wait := scenario.Parallel(10, func(int) { n.Get("/a").Is(200, "two") })
		s.UntilWaiting(9)
		slow.Open()
		wait()
	})
}

func TestLatecomerDoesNotJoinAResponseThatHasExpired(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=1", Body: "v{n}..", Chunked: true, HoldRest: scenario.NewGate()})
		defer n.Open("/a").Expect("v1").Abandon()
		s.Clock.Advance(3 * time.Second)
		n.Open("/a").Expect("v2").Abandon()
	})
}

func TestEndlessBodyIsDroppedOnceItIsStaleAndUnread(t *testing.T) {
	s := scenario.New(t)
	s.Origin.Handle("/tail", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=1")
		for lines := time.Tick(10 * time.Millisecond); http.NewResponseController(w).Flush() == nil; <-lines {
			fmt.Fprintln(w, "line")
		}
	})
	s.Alone().Open("/tail").Expect("line\n").Abandon()
	s.Clock.Advance(2 * time.Second)
	s.Until("the origin's request has ended", func() bool { return s.Origin.Last("/tail").Context().Err() != nil })
}

func TestStalledReaderOfAnOversizedBodyIsLeftBehindAndResumed(t *testing.T) {
	s := scenario.New(t)
	body, rest := noise(12, 24<<20), scenario.NewGate()
	s.Origin.Handle("/a", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=60")
		_ = http.NewResponseController(w).Flush()
		rest.Wait(r.Context().Done())
		_, _ = io.WriteString(w, body)
	})
	n := s.Alone(func(cfg *config.Config) { cfg.MaxObjectSize = config.MiB })

	stalled, quick := n.Open("/a"), n.Open("/a").Says("collapsed")
	rest.Open()
	quick.Finish().Is(200, body)
	stalled.Finish().Is(200, body)
	n.Open("/a").Says("detail=too-large").Abandon()
	if counted, seen := n.Metric("cairn_origin_requests_total"), s.Origin.Total(); int(counted) != seen {
		s.Errorf("%v requests were counted, and the origin saw %d", counted, seen)
	}
}
