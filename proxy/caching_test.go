package proxy_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

// everywhere plays a scenario on a node that runs alone, and on one that owns
// nothing in a fleet, through each front end. The rules must not depend on either.
func everywhere(t *testing.T, play func(s *Scenario, n *scenario.Node), settings ...scenario.Setting) {
	t.Parallel()
	t.Run("alone", func(t *testing.T) {
		scenario.Run(t, func(s *Scenario) { play(s, s.Alone(settings...)) })
	})
	t.Run("fleet", func(t *testing.T) {
		scenario.Run(t, func(s *Scenario) {
			s.Launch(settings...)
			play(s, s.Start(1, append(settings, func(cfg *config.Config) { cfg.Weight = 0 })...)[0])
		})
	})
}

func TestObjectIsServedUntilItsLifetimeEnds(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60\nAge: 10", Body: "v{n}"})

		n.Get("/a").Is(200, "v1").Has("Age", "10")
		for _, age := range []string{"26", "42", "58"} { // the last from a hot copy, in a fleet
			s.Clock.Advance(16 * time.Second)
			n.Get("/a").Is(200, "v1").IsHit().Has("Age", age)
		}
		s.Clock.Advance(2 * time.Second)
		n.Get("/a").Is(200, "v2").Says("fwd=stale")
	})
}

func TestUnshareableResponseIsNotStoredAndSaysWhy(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		for reason, c := range map[string]struct {
			reply   Reply
			request string
		}{
			"no-store":      {reply: Reply{Header: "Cache-Control: no-store, max-age=60"}},
			"private":       {reply: Reply{Header: "Cache-Control: private, max-age=60"}},
			"set-cookie":    {reply: scenario.Fresh("", "Set-Cookie: id={n}")},
			"vary-star":     {reply: scenario.Fresh("", "Vary: *")},
			"event-stream":  {reply: scenario.Fresh("", "Content-Type: text/event-stream")},
			"no-lifetime":   {},
			"status":        {reply: Reply{Status: http.StatusTooManyRequests, Header: "Cache-Control: max-age=60"}},
			"origin-error":  {reply: Reply{Status: http.StatusInternalServerError}},
			"authorization": {reply: scenario.Fresh(""), request: "Authorization: Basic eDp5"},
			"cookie":        {reply: Reply{Header: "Last-Modified: " + s.Clock.Date(-time.Hour)}, request: "Cookie: id=1"},

			"request-no-store": {reply: scenario.Fresh(""), request: "Cache-Control: no-store"},
			"precondition":     {reply: scenario.Fresh(""), request: `If-Match: "x"`},
		} {
			c.reply.Body = "v{n}"
			s.Origin.On("/"+reason, c.reply)
			for _, want := range []string{"v1", "v2"} {
				r := n.Get("/"+reason, c.request).Says("detail=" + reason)
				r.Is(r.StatusCode, want)
			}
		}
	})
}

func TestCredentialsShareOnlyWhatIsPublic(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/page", scenario.Fresh("v{n}"))
		s.Origin.On("/logo", Reply{Header: "Cache-Control: public, max-age=60", Body: "v{n}"})

		n.Get("/page").Is(200, "v1")
		n.Get("/page", "authorization: Bearer a").Is(200, "v2")
		n.Get("/page").Is(200, "v1").IsHit()

		n.Get("/logo", "Authorization: Bearer a").Is(200, "v1")
		n.Get("/logo", "Authorization: Bearer b").Is(200, "v1").IsHit()
		n.Get("/logo").Is(200, "v1").IsHit()
	})
}

func TestSetCookieIsNeverReplayed(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", Reply{Header: "Cache-Control: public, max-age=60\nSet-Cookie: id={n}\nSet-Cookie: b=2", Body: "one"})

		n.Get("/a").Is(200, "one").Has("Set-Cookie", "id=1", "b=2")
		for range 3 {
			n.Get("/a").Is(200, "one").IsHit().Has("Set-Cookie")
		}
	})
}

func TestVariantsAreKeptApart(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.Answer("/a", func(r *http.Request) Reply {
			return scenario.Fresh("in "+r.Header.Get("Accept-Language"), "Vary: Accept-Language")
		})
		for range 3 {
			n.Get("/a", "Accept-Language: de").Is(200, "in de")
			n.Get("/a", "Accept-Language: fr").Is(200, "in fr")
			n.Get("/a").Is(200, "in ")
		}
		s.Origin.Saw("/a", 3)
	})
}

func TestNotModifiedRenewsTheStoredObject(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a",
			Reply{Header: "Cache-Control: max-age=1\nETag: \"1\"\nX-Kept: old\nX-Changed: old", Body: "one"},
			Reply{Status: 304, Header: "Cache-Control: max-age=60\nETag: \"1\"\nX-Changed: new\nContent-Encoding: br"})

		n.Get("/a").Is(200, "one")
		s.Clock.Advance(2 * time.Second)
		n.Get("/a").Is(200, "one").Says("fwd=stale", "fwd-status=304")
		s.Clock.Advance(30 * time.Second)
		n.Get("/a").Is(200, "one").IsHit().Has("X-Kept", "old").Has("X-Changed", "new").Has("Content-Encoding")

		s.Origin.Saw("/a", 2)
		if got := s.Origin.Last("/a").Header.Get("If-None-Match"); got != `"1"` {
			s.Errorf("revalidated with If-None-Match %q", got)
		}
	})
}

func TestSitesDoNotShareObjects(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.Answer("/a", func(r *http.Request) Reply { return scenario.Fresh(r.Host) })
		origin := s.Origin.Listener.Addr().String()

		n.Get("/a", "Host: one.example").Is(200, "one.example")
		n.Get("/a", "Host: two.example").Is(200, "two.example")
		n.Get("/a", "Host: ONE.example:"+map[string]string{"http": "80", "https": "443"}[s.Scheme()]).Is(200, "one.example").IsHit()
		if len(s.Nodes()) == 1 {
			return // a lone node passes such hosts on
		}
		n.Get("/a").Is(200, origin)
		n.Get("/a", "Host: localhost:9").Is(200, origin).IsHit()
		n.Get("/a", "Host: [::1]:9").Is(200, origin).IsHit()
	})
}

func TestCachedObjectsOutliveTheOrigin(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", scenario.Fresh("one"))
		n.Get("/a").Is(200, "one")
		s.Origin.Stop()

		n.Get("/b").HasStatus(502)
		n.Get("/b").HasStatus(502).Says("detail=origin-unreachable")
		n.Get("/a").Is(200, "one").IsHit()
	})
}

func TestObjectsOfASlowOriginAreKeptBeforeThoseOfAFastOne(t *testing.T) {
	s := scenario.New(t)
	body := noise(14, 10_000)
	s.Origin.On("/fast/", scenario.Fresh(body))
	s.Origin.Answer("/slow/", func(*http.Request) Reply {
		s.Clock.Advance(100 * time.Millisecond)
		return scenario.Fresh(body)
	})
	n := s.Alone(func(cfg *config.Config) { cfg.Memory = config.MiB }) // for about half of them

	random, hits := rand.New(rand.NewPCG(1, 0)), map[string]int{}
	for range 1000 {
		for _, kind := range []string{"/fast/", "/slow/"} {
			if n.Get(fmt.Sprint(kind, random.IntN(90))).Said("hit") {
				hits[kind]++
			}
		}
	}
	if hits["/slow/"] < 2*hits["/fast/"] {
		s.Errorf("hits for equally popular objects: %v", hits)
	}
}
