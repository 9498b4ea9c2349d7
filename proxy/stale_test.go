package proxy_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

func TestStaleWhileRevalidateAnswersAtOnceAndRefreshesOnce(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		const window = "Cache-Control: max-age=1, stale-while-revalidate=60"
		slow := scenario.NewGate()
		s.Origin.On("/a", Reply{Header: window, Body: "v{n}"}, Reply{Header: window, Body: "v{n}", Hold: slow})
		n.Get("/a").Is(200, "v1")
		n.Get("/a").Is(200, "v1") // which makes a hot copy, in a fleet
		s.Clock.Advance(2 * time.Second)

		scenario.Parallel(20, func(int) { n.Get("/a").Is(200, "v1").IsHit().Says("ttl=-1") })()
		s.Origin.UntilSeen("/a", 2)
		slow.Open()
		s.Until("the refresh has arrived", func() bool { return n.Get("/a").Text == "v2" })
		s.Origin.Saw("/a", 2)

		s.Clock.Advance(62 * time.Second)
		n.Get("/a").Is(200, "v3")
	})
}

func TestErrorDuringRefreshKeepsTheGoodCopy(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a",
			Reply{Header: "Cache-Control: max-age=1, stale-while-revalidate=60, stale-if-error=600", Body: "good"},
			Reply{Status: 500, Header: "Cache-Control: max-age=60", Body: "bad"})
		n.Get("/a").Is(200, "good")
		for range 5 {
			s.Clock.Advance(2 * time.Second)
			n.Get("/a").Is(200, "good")
			s.Origin.UntilSeen("/a", 2)
		}

		s.Clock.Advance(time.Minute)
		n.Get("/a").Is(200, "good").Says("fwd=stale", "fwd-status=500")
		s.Clock.Advance(10 * time.Minute)
		n.Get("/a").Is(500, "bad")
	})
}

func TestUnreachableOriginGetsABoundedStaleAnswerWhereAllowed(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		forbidding := []string{"must-revalidate", "proxy-revalidate", "s-maxage=1", "no-cache"}
		for _, directive := range append(forbidding, "public") {
			s.Origin.On("/"+directive, Reply{Header: "ETag: \"1\"\nCache-Control: max-age=1, " + directive, Body: "one"})
			n.Get("/"+directive).Is(200, "one")
		}
		s.Origin.Stop()
		s.Clock.Advance(time.Minute)

		for _, directive := range forbidding {
			n.Get("/" + directive).HasStatus(502)
		}
		n.Get("/public").Is(200, "one").Says("fwd=stale", "detail=origin-unreachable", "ttl=-59").Has("Age", "60")
		s.Clock.Advance(5 * time.Minute)
		n.Get("/public").HasStatus(502)
	}, func(cfg *config.Config) { cfg.StaleGrace = 5 * time.Minute })
}

func TestOriginsOwnErrorIsNotHiddenWithoutLeave(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=1", Body: "good"}, Reply{Status: 503, Body: "bad"})
		n.Get("/a").Is(200, "good")
		s.Clock.Advance(2 * time.Second)
		n.Get("/a").Is(503, "bad")
		n.Get("/a", "Cache-Control: stale-if-error=60").Is(200, "good")
	})
}

func TestPageThatTurnsPrivateIsNotServedStale(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=1, stale-if-error=600", Body: "old"}, Reply{Header: "Cache-Control: private"})
		n.Get("/a").Is(200, "old")
		s.Clock.Advance(2 * time.Second)
		n.Get("/a").Says("detail=private")
		s.Origin.Stop()
		n.Get("/a").HasStatus(502)
	})
}

func TestRequestDirectives(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=100", Body: "v{n}"})
		n.Get("/a", "Cache-Control: only-if-cached").HasStatus(504)
		n.Get("/a").Is(200, "v1")
		n.Get("/a", "Cache-Control: only-if-cached").Is(200, "v1")
		n.Get("/a", "Cache-Control: no-cache").Is(200, "v2").Says("fwd=request")
		n.Get("/a", "Pragma: no-cache").Is(200, "v3")
		s.Clock.Advance(50 * time.Second)
		n.Get("/a", "Cache-Control: max-age=60").Is(200, "v3")
		n.Get("/a", "Cache-Control: max-age=40").Is(200, "v4")
		s.Clock.Advance(50 * time.Second)
		n.Get("/a", "Cache-Control: min-fresh=60").Is(200, "v5")
		s.Clock.Advance(110 * time.Second)
		n.Get("/a", "Cache-Control: max-stale=20").Is(200, "v5")
		n.Get("/a", "Cache-Control: max-stale=5").Is(200, "v6")
	})
}

func TestHeuristicFreshnessIsOnlyForAnonymousClients(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", Reply{Header: "Last-Modified: " + s.Clock.Date(-100*time.Second), Body: "v{n}"})
		n.Get("/a").Is(200, "v1").Says("ttl=10")
		n.Get("/a", "Cookie: id=1").Is(200, "v2")
		n.Get("/a").Is(200, "v1")
		s.Clock.Advance(10 * time.Second)
		n.Get("/a").Is(200, "v3")
	})
}

func TestTargetedCacheControlOverridesTheGeneralOne(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", Reply{Header: "Cache-Control: no-store\nCDN-Cache-Control: max-age=60", Body: "v{n}"})
		n.Get("/a").Is(200, "v1")
		n.Get("/a").Is(200, "v1").Has("Cache-Control", "no-store")
	})
}

func TestNotModifiedForAnotherVersionIsNotBelieved(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a",
			Reply{Header: "Cache-Control: max-age=1\nETag: \"1\"", Body: "one"},
			Reply{Status: 304, Header: "Cache-Control: max-age=60\nETag: \"2\""},
			scenario.Fresh("two", `ETag: "2"`))
		n.Get("/a").Is(200, "one")
		s.Clock.Advance(2 * time.Second)
		n.Get("/a").Is(200, "two")
	})
}

func TestUnsafeRequestInvalidatesEverywhereBeforeItIsAnswered(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		s.Origin.Answer("/", func(r *http.Request) Reply {
			switch r.Method {
			case http.MethodGet:
				return scenario.Fresh("v{n}")
			case http.MethodDelete:
				return Reply{Status: 403}
			}
			return Reply{Status: 201, Header: "Location: /made\nContent-Location: http://elsewhere.example/kept"}
		})
		nodes := s.Start(3)
		check := func(path, want string) {
			for range 3 { // until there are hot copies
				for _, n := range nodes {
					n.Get(path).Is(200, want)
				}
			}
		}
		check("/a", "v1")
		check("/made", "v1")
		check("/kept", "v1")

		nodes[0].Do("DELETE", "/a", nil).HasStatus(403)
		check("/a", "v1")
		for i, want := range []string{"v4", "v6", "v8"} {
			nodes[i].Do("POST", "/a", nil).HasStatus(201).Says("fwd=method")
			check("/a", want)
		}
		check("/made", "v2")
		check("/kept", "v1")
	})
}

// Many hits move a large body, and the object that then has it must not forget the last refresh.
func TestStaleHitsOnALargeBodyDoNotHammerAFailingOrigin(t *testing.T) {
	s := scenario.New(t)
	body := noise(1, 60_000)
	s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=1, stale-while-revalidate=600", Body: body}, Reply{Status: 500})
	n := s.Alone()
	n.Get("/a").Is(200, body)
	s.Clock.Advance(2 * time.Second)
	for range 300 {
		n.Get("/a").Is(200, body)
	}
	s.Origin.UntilSeen("/a", 2)
	s.Origin.Saw("/a", 2)
}
