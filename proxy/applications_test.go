package proxy_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

// withRoute gives a node one route to the scenario's origin.
func withRoute(s *Scenario, r config.Route) scenario.Setting {
	return func(cfg *config.Config) {
		r.Origins = []string{s.Origin.URL}
		cfg.Origin, cfg.Routes = "", []config.Route{r}
	}
}

// aloneAndInAFleet plays with one node, and with three of which the client's is not the owner of /a.
func aloneAndInAFleet(t *testing.T, r config.Route, play func(s *Scenario, n *scenario.Node)) {
	t.Parallel()
	t.Run("alone", func(t *testing.T) {
		s := scenario.New(t)
		play(s, s.Alone(withRoute(s, r)))
	})
	t.Run("fleet", func(t *testing.T) {
		s := scenario.New(t)
		s.Start(3, withRoute(s, r))
		_, others := s.Split("/a")
		play(s, others[0])
	})
}

func TestRequestThatIsRefusedOnceChangedGoesAsItCame(t *testing.T) {
	aloneAndInAFleet(t, config.Route{}, func(s *Scenario, n *scenario.Node) {
		s.Origin.Answer("/a", func(r *http.Request) Reply {
			if r.URL.Query().Get("signed") != r.Method {
				return Reply{Status: 403, Header: "Cache-Control: max-age=60"}
			}
			return Reply{Header: "Cache-Control: no-store"}
		})
		for range 3 {
			n.Do("HEAD", "/a?signed=HEAD", nil).HasStatus(200)
		}
		s.Origin.Saw("/a", 4)
	})
}

func TestPartWithCredentialsGoesAsItCameUntilKnownToBeShareable(t *testing.T) {
	aloneAndInAFleet(t, config.Route{}, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/private", Reply{Body: "manifest"})
		s.Origin.On("/a", Reply{Header: "Cache-Control: public, max-age=60", Body: "0123", Smart: true})
		n.Do("HEAD", "/private", nil, "Authorization: Bearer t").HasStatus(200)
		if method := s.Origin.Last("/private").Method; method != "HEAD" {
			s.Errorf("the origin was sent a %s", method)
		}
		for range 4 {
			n.Get("/a", "Authorization: Bearer t", "Range: bytes=1-2").Is(206, "12")
		}
		s.Origin.Saw("/a", 2)
		for _, other := range s.Nodes() {
			other.Do("HEAD", "/a", nil, "Authorization: Bearer u").IsHit()
		}
	})
}

func TestDownloadOutlastsItsLinkAndItsServersDifferences(t *testing.T) {
	t.Parallel()
	body := noise(1, 24*mib)
	for name, tt := range map[string]struct {
		target string
		later  Reply
		whole  bool
	}{
		"an expired link": {"/a?signature=1", Reply{Status: 403}, true},
		"another ETag":    {"/a", Reply{Header: "Cache-Control: max-age=60\nETag: \"b\"", Body: body, Smart: true}, true},
		"a new Vary":      {"/a", Reply{Header: "Cache-Control: max-age=60\nETag: \"a\"\nVary: Origin", Body: body, Smart: true}, true},
		"no more ranges":  {"/a", Reply{Header: "Cache-Control: private", Body: body}, true},
		"another tail":    {"/a", Reply{Header: "Cache-Control: max-age=60\nETag: \"b\"\nRepr-Digest: b", Body: body[:len(body)-1] + "!", Smart: true}, false},
		"another version": {"/a", Reply{Header: "Cache-Control: max-age=60\nETag: \"b\"", Body: noise(2, 24*mib), Smart: true}, false},
	} {
		t.Run(name, func(t *testing.T) {
			s := scenario.New(t)
			s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60\nETag: \"a\"", Body: body, Smart: true})
			r := s.Alone().Open(tt.target)
			s.Origin.On("/a", tt.later)
			if r.Finish(); tt.whole {
				r.Is(200, body)
			} else {
				r.IsCut()
			}
		})
	}
}

func TestStuckFetchHoldsOthersOnlyForAWhile(t *testing.T) {
	aloneAndInAFleet(t, config.Route{}, func(s *Scenario, n *scenario.Node) {
		stuck := scenario.NewGate()
		s.Origin.On("/a", Reply{Hold: stuck}, scenario.Fresh("second"))
		defer scenario.Parallel(1, func(int) { n.Get("/a") })()
		defer stuck.Open()
		s.Origin.UntilSeen("/a", 1)
		scenario.Parallel(5, func(int) { n.Get("/a").Is(200, "second") })()
		s.Origin.Saw("/a", 2)
	})
}

func TestFailureWithOthersCredentialsIsNotShared(t *testing.T) {
	s := scenario.New(t)
	gate := scenario.NewGate()
	s.Origin.On("/a", Reply{Hold: gate, HangUp: true}, Reply{Body: "bob's"})
	n := s.Alone()
	defer scenario.Parallel(1, func(int) { n.Get("/a", "Cookie: alice").HasStatus(502) })()
	s.Origin.UntilSeen("/a", 1)
	defer scenario.Parallel(1, func(int) { n.Get("/a", "Cookie: bob").Is(200, "bob's") })()
	s.UntilWaiting(1)
	gate.Open()
}

func TestWithdrawnPageIsWithdrawnButOneUsersRefusalIsNot(t *testing.T) {
	aloneAndInAFleet(t, config.Route{}, func(s *Scenario, n *scenario.Node) {
		var closed atomic.Bool
		s.Origin.Answer("/a", func(r *http.Request) Reply {
			if closed.Load() || r.Header.Get("Cookie") == "banned" || r.UserAgent() == "banned" {
				return Reply{Status: 403, Header: "Cache-Control: no-store"}
			}
			return Reply{Header: "Cache-Control: s-maxage=10, stale-while-revalidate=86400", Body: "page"}
		})
		n.Get("/a").Is(200, "page")
		n.Get("/a", "Cookie: banned", "Cache-Control: no-cache").HasStatus(403)
		n.Get("/a", "User-Agent: banned", "Cache-Control: no-cache").HasStatus(403)
		n.Get("/a").IsHit()

		closed.Store(true)
		s.Clock.Advance(time.Minute)
		s.Until("the page is gone", func() bool { return n.Get("/a", "Cookie: reader").StatusCode == 403 })
	})
}

func TestWhatARouteDropsHasNoBearing(t *testing.T) {
	r := config.Route{Cookies: config.Cookies{Drop: []string{"*"}}}
	r.RequestHeaders.Remove = []string{"Cache-Control", "Authorization", "Accept-Language"}
	aloneAndInAFleet(t, r, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=10\nETag: \"1\"\nVary: Cookie, Accept-Language", Body: "page", Smart: true})
		dropped := []string{"Cookie: a=1", "Cache-Control: no-cache", "Authorization: x", "Accept-Language: fr"}
		n.Get("/a").Is(200, "page")
		n.Get("/a", dropped...).IsHit()
		s.Clock.Advance(time.Minute)
		n.Get("/a", dropped...).Is(200, "page").Says("fwd-status=304")
	})
}

func TestUncacheableResponseKeepsTheOriginsCompression(t *testing.T) {
	aloneAndInAFleet(t, config.Route{Compress: new(true)}, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", Reply{Header: "Cache-Control: private\nContent-Type: text/html\nVary: Accept-Encoding", Body: noise(1, 1000)})
		n.Get("/a", "Accept-Encoding: gzip, br").Has("Content-Encoding", "gzip")
		n.Get("/a", "Accept-Encoding: gzip, br").Has("Content-Encoding")
		if got := s.Origin.Last("/a").Header.Get("Accept-Encoding"); got != "gzip, br" {
			s.Errorf("the origin was offered %q", got)
		}
	})
}

func TestVariantOutlivesAResponseWithoutVary(t *testing.T) {
	aloneAndInAFleet(t, config.Route{}, func(s *Scenario, n *scenario.Node) {
		s.Origin.Answer("/a", func(r *http.Request) Reply {
			if from := r.Header.Get("Origin"); from != "" {
				return scenario.Fresh(from, "Vary: Origin")
			}
			return scenario.Fresh("plain")
		})
		for range 2 {
			n.Get("/a", "Origin: one").Is(200, "one")
			n.Get("/a").Is(200, "plain")
			n.Get("/a", "Origin: two").Is(200, "two")
		}
		s.Origin.Saw("/a", 3)
	})
}

func TestConfiguredLifetimesAreForGoodResponses(t *testing.T) {
	r := config.Route{ForceTTL: time.Hour}
	r.ResponseHeaders.Set = map[string]string{"Cache-Control": "immutable", "X-Site": "1"}
	aloneAndInAFleet(t, r, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", Reply{Status: 404, Header: "Cache-Control: max-age=5"}, Reply{Header: "Cache-Control: max-age=99999\nAge: 90000", Body: "code"})
		n.Get("/a").HasStatus(404).Has("Cache-Control", "max-age=5").Has("X-Site", "1")
		s.Clock.Advance(6 * time.Second)
		n.Get("/a").Is(200, "code").Has("Cache-Control", "immutable")
		n.Get("/a").IsHit().Says("ttl=3600")
	})
}

func TestLifetimesThatAreGuessedOrMeantForSurrogates(t *testing.T) {
	s := scenario.New(t)
	n, old := s.Alone(), "Last-Modified: "+s.Clock.Date(-1000*time.Second)
	for target, tt := range map[string]struct{ header, says string }{
		"/file":      {old, "ttl=100"},
		"/search?q":  {old, "ttl=0"},
		"/live.m3u8": {old, "ttl=0"},
		"/live0.ts":  {old, "ttl=1"},
		"/live":      {old + "\nContent-Type: application/dash+xml", "ttl=0"},
		"/1":         {"Surrogate-Control: content=\"ESI/1.0\", max-age=30+60\nCache-Control: no-cache", "ttl=30"},
		"/2":         {"Surrogate-Control: no-store\nCache-Control: max-age=60", "detail=no-store"},
		"/3":         {"Surrogate-Control: max-age=30\nCache-Control: private", "detail=private"},
		"/4":         {"Surrogate-Control: no-store;other, max-age=5, max-age=7;cairn", "ttl=7"},
		"/5":         {"X-Accel-Expires: 40\nCache-Control: no-store", "ttl=40"},
		"/6":         {"X-Accel-Expires: 0\nCache-Control: max-age=60", "detail=no-store"},
		"/7":         {fmt.Sprint("X-Accel-Expires: @", s.Clock.Now().Unix()+50), "ttl=50"},
		"/8":         {"X-Accel-Expires: 40\nCache-Control: private", "detail=private"},
		"/9":         {"X-Accel-Expires: 40\nSet-Cookie: a=1", "detail=set-cookie"},
		"/10":        {"X-Accel-Expires: off\nCache-Control: max-age=60", "ttl=60"},
	} {
		path, _, _ := strings.Cut(target, "?")
		s.Origin.On(path, Reply{Header: tt.header})
		n.Get(target).Says(tt.says)
	}
	for i, control := range []string{"max-age=0, must-revalidate", "s-maxage=0"} {
		s.Origin.On(fmt.Sprint("/own", i), Reply{Header: "X-Accel-Expires: 40\nCache-Control: " + control})
		n.Get(fmt.Sprint("/own", i), "Authorization: x").Says("detail=authorization")
	}
}

func TestStaleCopyIsServedAtOnceWhileEveryOriginIsDown(t *testing.T) {
	s := scenario.New(t)
	hung := scenario.NewGate()
	defer hung.Open()
	s.Origin.On("/health", Reply{Status: 500})
	s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=10", Body: "old"}, Reply{Hold: hung})
	n := s.Alone(withRoute(s, config.Route{Health: config.Health{Path: "/health"}}))
	n.Get("/a").Is(200, "old")
	s.Until("the origin is down", func() bool { return n.Metric("cairn_origin_up") == 0 })
	s.Clock.Advance(time.Minute)
	n.Get("/a").Is(200, "old").Says("fwd=stale")
	s.Origin.UntilSeen("/a", 2)
}

func TestSimultaneousReloadsShareOneRevalidation(t *testing.T) {
	aloneAndInAFleet(t, config.Route{}, func(s *Scenario, n *scenario.Node) {
		gate := scenario.NewGate()
		s.Origin.On("/a", scenario.Fresh("old"), Reply{Header: "Cache-Control: max-age=60", Body: "new", Hold: gate})
		n.Get("/a").Is(200, "old")
		nodes := s.Nodes()
		wait := scenario.Parallel(9, func(i int) { nodes[i%len(nodes)].Get("/a", "Cache-Control: max-age=0").Is(200, "new") })
		s.UntilWaiting(8)
		gate.Open()
		wait()
		s.Origin.Saw("/a", 2)
	})
}

func TestLoneNodePassesOnTheAddressThatItsClientUsed(t *testing.T) {
	s := scenario.New(t)
	s.Origin.Answer("/page", func(r *http.Request) Reply {
		if r.Host == "localhost:1" {
			return scenario.Fresh("a link to " + r.Host)
		}
		return Reply{Status: 301, Header: "Cache-Control: max-age=60\nLocation: http://localhost:1/page"}
	})
	s.Origin.On("/logo", scenario.Fresh("logo"))
	n := s.Alone()
	for range 2 {
		n.Get("/page", "Host: 127.0.0.1:1").HasStatus(301)
		n.Get("/page", "Host: localhost:1").Is(200, "a link to localhost:1")
	}
	s.Origin.Saw("/page", 2)
	n.Get("/logo", "Host: localhost:1234").Is(200, "logo")
	n.Get("/logo", "Host: 127.0.0.1:1234").Says("fwd=uri-miss")
	n.Get("/logo", "Host: 127.0.0.1:5678").IsHit()

	n.Do("PURGE", "/page", nil).HasStatus(200)
	n.Get("/page", "Host: localhost:1").Says("fwd=uri-miss")
}

func TestLinkThatIsGoodOnlyOnceDeliversALargeObject(t *testing.T) {
	s, body := scenario.New(t), noise(1, 5*mib)
	s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60\nETag: \"a\"", Body: body, Smart: true}, Reply{Status: 403})
	s.Alone().Get("/a?once").Is(200, body)
}

func TestBlockedClientsHEADLeavesRangesCacheable(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", Reply{Status: 403}, Reply{Status: 403}, Reply{Header: "Cache-Control: max-age=60", Body: "0123", Smart: true})
	n := s.Alone()
	n.Do("HEAD", "/a", nil).HasStatus(403)
	n.Get("/a", "Range: bytes=1-2").Is(206, "12")
	n.Get("/a", "Range: bytes=1-2").IsHit()
}
