package proxy_test

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/nodeopts"
	"github.com/cairnproxy/cairn/internal/scenario"
	"github.com/cairnproxy/cairn/proxy"
)

// versioned has the origin answer every path with its current version.
func versioned(s *Scenario, header ...string) (version *atomic.Int64) {
	version = new(atomic.Int64)
	version.Store(1)
	s.Origin.Answer("/", func(*http.Request) Reply { return scenario.Fresh(fmt.Sprint("v", version.Load()), header...) })
	return version
}

// everyNodeServes asks every node until each may have a hot copy.
func everyNodeServes(s *Scenario, target, want string, header ...string) {
	s.Helper()
	for range 3 {
		for _, n := range s.Nodes() {
			n.Get(target, header...).Is(200, want)
		}
	}
}

func TestMissHitPurgeMiss(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", scenario.Fresh("v{n}"))
		n.Get("/a").Is(200, "v1").From(scenario.FromOrigin)
		n.Get("/a").Is(200, "v1").IsHit()
		n.PurgeBy(`{"url": "{node}/a"}`).Is(200, "{\n  \"pending\": []\n}\n")
		n.Get("/a").Is(200, "v2").From(scenario.FromOrigin)
	})
}

func TestPurgeCoversWhatItNamesAndNoMore(t *testing.T) {
	s := scenario.New(t)
	version := new(atomic.Int64)
	s.Origin.Answer("/", func(r *http.Request) Reply {
		tags := map[string]string{"/img": "Surrogate-Key: red  big", "/imgs": "Cache-Tag: Red, very big"}
		return scenario.Fresh(fmt.Sprint(version.Load()), tags[r.URL.Path])
	})
	nodes := s.Start(3, func(cfg *config.Config) { cfg.TrustedProxies = []string{"127.0.0.1"} })
	urls := []string{
		"http://a.example/img", "https://a.example/img", "http://a.example/img?w=1", "http://a.example/img/", "http://a.example/img/x/y",
		"http://a.example/imgs", "http://a.example/caf%C3%A9", "http://img.a.example/", "http://a.example:81/",
	}

	for _, c := range []struct {
		purge proxy.Purge
		want  []int
	}{
		{proxy.Purge{All: true}, []int{0, 1, 2, 3, 4, 5, 6, 7, 8}},
		{proxy.Purge{URL: "https://A.example:443/img#top"}, []int{0, 1}},
		{proxy.Purge{URL: "http://a.example/img?w=1"}, []int{2}},
		{proxy.Purge{URL: "http://a.example/café"}, []int{6}},
		{proxy.Purge{URL: "http://a.example/cafe\u0301"}, []int{6}},
		{proxy.Purge{Prefix: "http://a.example/img"}, []int{0, 1, 2, 3, 4}},
		{proxy.Purge{Prefix: "http://a.example/img/"}, []int{3, 4}},
		{proxy.Purge{Prefix: "http://a.example/img/*"}, []int{3, 4}},
		{proxy.Purge{Prefix: "http://a.example"}, []int{0, 1, 2, 3, 4, 5, 6}},
		{proxy.Purge{Tag: "red"}, []int{0, 1, 2}},
		{proxy.Purge{Tag: "very big"}, []int{5}},
		{proxy.Purge{Tag: "unused"}, nil},
	} {
		current := fmt.Sprint(version.Add(1))
		if pending, err := nodes[0].Purge(t.Context(), c.purge); pending != nil || err != nil {
			t.Fatalf("%+v: %v, %v", c.purge, pending, err)
		}
		for _, n := range slices.Repeat(nodes, 2) {
			var renewed []int
			for i, url := range urls {
				scheme, rest, _ := strings.Cut(url, "://")
				host, path, _ := strings.Cut(rest, "/")
				if n.Get("/"+path, "Host: "+host, "X-Forwarded-Proto: "+scheme).Text == current {
					renewed = append(renewed, i)
				}
			}
			if !slices.Equal(renewed, c.want) {
				t.Errorf("%+v renewed %v at %s, want %v", c.purge, renewed, n.Name(), c.want)
			}
		}
	}
}

func TestHardTagPurgeLeavesNoVariantAndNoStaleTwin(t *testing.T) {
	s := scenario.New(t)
	version := versioned(s, "Surrogate-Key: page", "Vary: Flavour", "Cache-Control: stale-while-revalidate=9999, stale-if-error=9999")
	nodes := s.Start(3)
	everyNodeServes(s, "/a", "v1", "Flavour: a")
	everyNodeServes(s, "/a", "v1", "Flavour: b")
	everyNodeServes(s, "/b", "v1")

	version.Add(1)
	nodes[1].PurgeBy(`{"tag": "page"}`).HasStatus(200)
	everyNodeServes(s, "/a", "v2", "Flavour: a")
	everyNodeServes(s, "/a", "v2", "Flavour: b")
	s.Origin.Stop()
	for _, n := range nodes {
		n.Get("/b").HasStatus(502)
	}
}

func TestPurgeOfEverythingEmptiesTheFleet(t *testing.T) {
	s := scenario.New(t)
	version := versioned(s)
	nodes := s.Start(3)
	const count = 100
	for i := range count {
		everyNodeServes(s, fmt.Sprint("/", i), "v1")
	}

	version.Add(1)
	nodes[2].PurgeBy(`{"all": true}`).HasStatus(200)
	for i := range count / 2 {
		everyNodeServes(s, fmt.Sprint("/", i), "v2")
	}
	s.Until("the memory of the rest is freed", func() bool { return storedObjects(s) == count/2 })
}

func TestSoftPurgeCausesNoStampede(t *testing.T) {
	s := scenario.New(t)
	const header, count = "Cache-Control: max-age=3600, stale-while-revalidate=60\nSurrogate-Key: all", 30
	slow := scenario.NewGate()
	s.Origin.On("/", Reply{Header: header, Body: "old"})
	nodes := s.Start(3)
	for i := range count {
		everyNodeServes(s, fmt.Sprint("/", i), "old")
	}

	s.Origin.On("/", Reply{Header: header, Body: "new", Hold: slow})
	nodes[0].PurgeBy(`{"tag": "all", "soft": true}`).HasStatus(200)
	for i := range count {
		scenario.Parallel(10, func(client int) { nodes[client%3].Get(fmt.Sprint("/", i)).Is(200, "old") })()
		s.Origin.UntilSeen(fmt.Sprint("/", i), 2)
	}
	slow.Open()
	for i := range count {
		s.Until("the refresh has arrived", func() bool { return nodes[0].Get(fmt.Sprint("/", i)).Text == "new" })
		everyNodeServes(s, fmt.Sprint("/", i), "new")
		s.Origin.Saw(fmt.Sprint("/", i), 2)
	}
}

func TestSoftPurgeWithoutAWindowRevalidates(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60\nETag: \"1\"", Body: "one", Smart: true})
		everyNodeServes(s, "/a", "one")
		n.PurgeBy(`{"url": "{node}/a", "soft": true}`).HasStatus(200)
		n.Get("/a").Is(200, "one").Says("fwd-status=304")
		n.Get("/a").Is(200, "one").IsHit()
	})
}

func TestPurgeCoversAFetchWhoseHeadHasNotCome(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		slow, old := scenario.NewGate(), scenario.Fresh("old", "Surrogate-Key: page")
		old.Hold = slow
		s.Origin.On("/a", old, scenario.Fresh("new", "Surrogate-Key: page"))

		before := scenario.Parallel(1, func(int) { n.Get("/a").Is(200, "new") })
		s.Origin.UntilSeen("/a", 1)
		n.PurgeBy(`{"tag": "page"}`).HasStatus(200)
		after := scenario.Parallel(1, func(int) { n.Get("/a").Is(200, "new") })
		s.UntilWaiting(1)
		slow.Open()
		before()
		after()
		everyNodeServes(s, "/a", "new")
	})
}

func TestPurgeCoversABodyThatIsStillArriving(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		rest, old := scenario.NewGate(), scenario.Fresh("old body")
		old.HoldRest = rest
		s.Origin.On("/a", old, scenario.Fresh("new body"))

		begun := n.Open("/a").Expect("old ")
		n.PurgeBy(`{"url": "{node}/a"}`).HasStatus(200)
		everyNodeServes(s, "/a", "new body")
		rest.Open()
		begun.Finish().Is(200, "old body")
		everyNodeServes(s, "/a", "new body")
		s.Origin.Saw("/a", 2)
	})
}

func TestNodeThatMissedAPurgeCatchesUpAfterItsIssuerIsGone(t *testing.T) {
	t.Parallel()
	for name, logSize := range map[string]int{"from the log": 1 << 20, "past the log": 2000} {
		t.Run(name, func(t *testing.T) {
			s := scenario.New(t)
			s.Tune = func(o *nodeopts.Options) { o.PurgeLogSize = logSize }
			version := versioned(s)
			s.Start(3, scenario.Impatient)
			everyNodeServes(s, "/a", "v1")
			owner, others := s.Split("/a")

			s.Network.Silence(owner)
			version.Add(1)
			others[0].PurgeBy(`{"url": "{node}/a"}`).Is(202, "{\n  \"pending\": [\n    \""+owner.Name()+"\"\n  ]\n}\n")
			for i := range 20 {
				others[0].PurgeBy(fmt.Sprintf(`{"tag": "%d"}`, i)).HasStatus(202)
			}
			owner.Get("/a").Is(200, "v1")
			others[0].Kill()

			s.Network.Heal()
			s.Until("the owner has caught up", func() bool {
				others[1].Get("/a").Is(200, "v2")
				return owner.Get("/a").Text == "v2"
			})
		})
	}
}

func TestPurgedObjectDoesNotComeBackFromAPeerThatHasNotHeard(t *testing.T) {
	s := scenario.New(t)
	version := versioned(s)
	s.Start(3, scenario.Impatient)
	owner, others := s.Split("/a")
	issuer, asker := others[0], others[1]
	s.Network.Cut(func(from, to string) bool {
		return from == owner.Name() || (from == issuer.Name() && to == owner.Name())
	})
	owner.Get("/a").Is(200, "v1")

	// The asker's way to the owner stays open, and it asks the moment that it has the purge.
	version.Add(1)
	purged := scenario.Parallel(1, func(int) { issuer.PurgeBy(`{"url": "{node}/a"}`) })
	s.Until("the asker has the purge", func() bool { return asker.Status().Purges == 1 })
	asker.Get("/a").Is(200, "v2")
	purged()
}

func TestUnsafeRequestForWhatWasNeverCachedCostsNoPurge(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", scenario.Fresh("one"))
	nodes := s.Start(3)

	for _, n := range nodes {
		n.Do("POST", "/login", nil).HasStatus(200)
	}
	for _, n := range nodes {
		if purges := n.Status().Purges; purges != 0 {
			s.Errorf("%s has logged %d purges", n.Name(), purges)
		}
	}
}

func TestUnsafeRequestReachesAHotCopyThatItsOwnerHasDropped(t *testing.T) {
	s := scenario.New(t)
	version := versioned(s)
	s.Start(3)
	s.Clock.Advance(2 * time.Minute)
	owner, others := s.Split("/a")
	everyNodeServes(s, "/a", "v1")
	s.Origin.On("/a", Reply{Header: "Cache-Control: no-store"})
	owner.Get("/a", "Cache-Control: no-cache") // after which the owner drops its copy
	s.Origin.Answer("/a", func(*http.Request) Reply { return scenario.Fresh(fmt.Sprint("v", version.Load())) })
	if holders := owner.Locate("/a").Holders; len(holders) != 2 || !holders[0].Hot || !holders[1].Hot {
		s.Fatalf("want only the two hot copies, have %+v", holders)
	}

	version.Add(1)
	owner.Do("PUT", "/a", nil).HasStatus(200)
	others[0].Get("/a").Is(200, "v2")
}

func TestPurgeSaysWhetherTheURLWasHeldIfAsked(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", scenario.Fresh("one"))
	s.Start(2)
	owner, others := s.Split("/a")
	owner.Get("/a", "Host: site.example")
	const body, reply = `{"url": "http://site.example/a"}`, "{\n  \"pending\": [],\n  \"held\": %t\n}\n"
	others[0].Admin("POST", "/v1/purge?held", body).Is(200, fmt.Sprintf(reply, true))
	others[0].Admin("POST", "/v1/purge?held", body).Is(200, fmt.Sprintf(reply, false))
}

func TestPurgeMethod(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		version := versioned(s, "Surrogate-Key: page")
		nodes := s.Start(2)
		for _, c := range []struct{ target, header string }{
			{"/dir/a", ""}, {"/dir/*", ""}, {"/.*", "X-Purge-Method: regex"}, {"/", "Surrogate-Key: other page"}, {"/dir/a", "Soft-Purge: 1"},
		} {
			everyNodeServes(s, "/dir/a", fmt.Sprint("v", version.Load()), "Host: site.example")
			version.Add(1)
			var held []string
			if c.target == "/dir/a" {
				held = []string{"true"}
			}
			nodes[0].Do("PURGE", c.target, nil, "Host: site.example", c.header).Is(200, `{"pending":[]}`).Has("Cairn-Held", held...)
		}
		everyNodeServes(s, "/dir/a", fmt.Sprint("v", version.Load()), "Host: site.example")
		nodes[0].Do("PURGE", "/a+/.*", nil, "X-Purge-Method: regex").HasStatus(400)
	})
}

func TestPurgeMethodIsOnlyForAllowedClients(t *testing.T) {
	s := scenario.New(t)
	usual := s.Alone()
	closed := s.Alone(func(cfg *config.Config) { cfg.PurgeFrom = []string{config.Off} })
	behind := s.Alone(func(cfg *config.Config) {
		cfg.PurgeFrom, cfg.TrustedProxies = []string{"10.0.0.0/8"}, []string{"127.0.0.1"}
	})

	usual.Do("PURGE", "/a", nil).HasStatus(200)
	usual.Do("PURGE", "/a", nil, "X-Forwarded-For: 127.0.0.1").HasStatus(403)
	usual.Do("PURGE", "/a", nil, "Origin: http://evil.example").HasStatus(403)
	closed.Do("PURGE", "/a", nil).HasStatus(403)
	behind.Do("PURGE", "/a", nil).HasStatus(403)
	behind.Do("PURGE", "/a", nil, "X-Forwarded-For: 10.1.1.1, 192.0.2.1").HasStatus(403)
	behind.Do("PURGE", "/a", nil, "X-Forwarded-For: 192.0.2.1, 10.1.1.1").HasStatus(200)
}

func TestPurgeAnswersForAMemberThatJoinsMeanwhile(t *testing.T) {
	s := scenario.New(t)
	nodes := s.Start(2)
	issuer := nodes[0]
	s.Network.Cut(func(from, _ string) bool { return from == issuer.Name() })
	ctx, giveUp := context.WithCancel(t.Context())
	defer giveUp()
	var pending []string
	wait := scenario.Parallel(1, func(int) { pending, _ = issuer.Purge(ctx, proxy.Purge{All: true}) })
	s.Until("the purge is under way", func() bool { return issuer.Status().Purges == 1 })

	late := s.Start(1)[0]
	giveUp()
	wait()
	if want := []string{nodes[1].Name(), late.Name()}; !slices.Equal(pending, want) {
		t.Errorf("pending: %v, want %v", pending, want)
	}
}

func TestFetchThatIsPurgedAgainAndAgainIsRepeatedAFewTimes(t *testing.T) {
	t.Parallel()
	for _, nodes := range []int{1, 3} {
		t.Run(fmt.Sprint(nodes), func(t *testing.T) {
			s := scenario.New(t)
			s.Start(nodes)
			owner, others := s.Split("/a")
			n := append(others, owner)[0]
			var purges atomic.Int64
			s.Origin.Answer("/a", func(*http.Request) Reply {
				if purges.Add(-1) >= 0 {
					owner.PurgeBy(`{"tag": "page"}`).HasStatus(200)
				}
				return scenario.Fresh("v{n}", "Surrogate-Key: page")
			})
			purges.Store(3)
			n.Get("/a").Is(200, "v4")

			n.PurgeBy(`{"tag": "page"}`).HasStatus(200)
			purges.Store(5)
			n.Get("/a").Is(200, "v9") // the newest that there was when its last fetch began
			everyNodeServes(s, "/a", "v10")
		})
	}
}

func TestPostReachesAHotCopyFromAFormerOwner(t *testing.T) {
	s := scenario.New(t)
	version := versioned(s)
	s.Tune = func(o *nodeopts.Options) { o.Settle = time.Hour }
	former := s.Launch()
	holder := s.Start(1, func(cfg *config.Config) { cfg.Weight = 0 })[0]
	everyNodeServes(s, "/a", "v1")
	former.Kill()
	owner := s.Start(1)[0]
	for range 100 { // meanwhile the owner collects the leases
		owner.Do("POST", "/other", nil).HasStatus(200)
	}

	version.Add(1)
	holder.Get("/a").Is(200, "v1")
	owner.Do("POST", "/a", nil).HasStatus(200)
	holder.Get("/a").Is(200, "v2")
}
