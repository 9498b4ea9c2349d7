package proxy_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/scenario"
)

// sidecars starts nodes that each have an origin of their own, under one route name.
func sidecars(s *Scenario, count int, health config.Health) (apps []*scenario.Origin, nodes []*scenario.Node) {
	for i := range count {
		app := s.NewOrigin()
		app.On("/", scenario.Fresh(fmt.Sprint("app ", i)))
		apps, nodes = append(apps, app), append(nodes, s.Launch(func(cfg *config.Config) {
			cfg.Origin, cfg.Routes = "", []config.Route{{Name: "app", Origins: []string{app.URL}, Health: health}}
		}))
	}
	s.UntilSettled()
	return apps, nodes
}

const site = "Host: site.example"

func untilOnRing(s *Scenario, member *scenario.Node, want bool) {
	s.Helper()
	for _, n := range s.Nodes() {
		s.Until(fmt.Sprint("its being on the ring is ", want), func() bool {
			return slices.ContainsFunc(n.Members(), func(m cooperation.Member) bool {
				return m.Name == member.Name() && (m.Share > 0) == want && !m.Draining
			})
		})
	}
}

func TestSidecarOfASickAppLeavesTheRingUntilItRecovers(t *testing.T) {
	s := scenario.New(t)
	apps, nodes := sidecars(s, 3, config.Health{Path: "/health", Interval: 50 * time.Millisecond})
	apps[2].On("/", Reply{Status: 503})
	untilOnRing(s, nodes[2], false)
	for i := range 30 {
		nodes[i%3].Get(fmt.Sprint("/", i), site).HasStatus(200)
	}
	apps[2].On("/", scenario.Fresh("well"))
	untilOnRing(s, nodes[2], true)
}

func TestSidecarOfAnAppThatIsDownLeavesTheRingWithoutAHealthCheck(t *testing.T) {
	s := scenario.New(t)
	apps, nodes := sidecars(s, 2, config.Health{})
	apps[1].Stop()
	for i := range 30 {
		nodes[0].Get(fmt.Sprint("/", i), site).Is(200, "app 0")
	}
	untilOnRing(s, nodes[1], false)
}

func TestNodesThatShareADeadOriginAllStayOnTheRing(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", scenario.Fresh("one"))
	s.Start(3)
	owner, others := s.Split("/a")
	owner.Get("/a")
	s.Origin.Stop()
	s.Clock.Advance(time.Hour + time.Minute)
	owner.Get("/a").Is(200, "one")

	s.Until("the idle nodes have noticed too", func() bool {
		return !slices.ContainsFunc(others[0].Members(), func(m cooperation.Member) bool { return !m.Unhealthy || m.Share == 0 })
	})
	others[0].Get("/a").Is(200, "one")
}

func TestDeadRouteThatAllShareDoesNotUpsetAJoin(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", scenario.Fresh("one"))
	routes := func(cfg *config.Config) {
		cfg.Origin, cfg.Routes = "", []config.Route{{Origins: []string{s.Origin.URL}}, {Path: "/dead", Origins: []string{"http://127.0.0.1:1"}}}
	}
	first := s.Launch(routes)
	for i := range 40 {
		first.Get(fmt.Sprint("/", i), site).Is(200, "one")
	}
	first.Get("/dead", site).HasStatus(502)
	s.Until("it is unhealthy", func() bool { return first.Member().Unhealthy })

	second := s.Start(1, routes)[0]
	s.Until("objects are handed off", func() bool { return second.Status().Objects > 0 })
	if strings.Contains(first.Log(), "leaving the ring") {
		s.Error("it has left the ring to a node with the same fault")
	}
}

func TestErrorOfAnothersOriginIsNotShared(t *testing.T) {
	t.Parallel()
	for name, failure := range map[string]Reply{
		"503": {Status: 503}, "a cacheable 404": {Status: 404, Header: "Cache-Control: max-age=60"}, "a hang-up": {HangUp: true},
	} {
		t.Run(name, func(t *testing.T) {
			s := scenario.New(t)
			apps, nodes := sidecars(s, 2, config.Health{})
			apps[1].On("/", failure)
			for i := range 20 {
				nodes[1].Get(fmt.Sprint("/", i), site)
				scenario.Parallel(2, func(int) { nodes[0].Get(fmt.Sprint("/", i), site).Is(200, "app 0") })()
			}
		})
	}
}

func TestErrorOfASharedOriginIsAskedForOnce(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", Reply{Status: 404, Header: "Cache-Control: max-age=60"})
	for _, n := range s.Start(3) {
		n.Get("/a").HasStatus(404)
	}
	s.Origin.Saw("/a", 1)
}

func TestVersionsShareNoObjectsButAllPurges(t *testing.T) {
	s := scenario.New(t)
	s.Origin.Answer("/", func(r *http.Request) Reply { return scenario.Fresh(r.Header.Get("Version") + " copy {n}") })
	pod := func(version string) scenario.Setting {
		return func(cfg *config.Config) {
			withRoute(s, config.Route{RequestHeaders: config.Headers{Set: map[string]string{"Version": version}}})(cfg)
			cfg.OriginVersion = version
		}
	}
	old, updated := s.Start(2, pod("old")), s.Start(1, pod("new"))[0]
	for i := range 10 {
		target := fmt.Sprint("/", i)
		old[0].Get(target).Is(200, "old copy 1")
		updated.Get(target).Is(200, "new copy 2")
		old[1].Get(target).Is(200, "old copy 1")
		old[i%2].Do("POST", target, nil).HasStatus(200)
		updated.Get(target).Is(200, "new copy 4")
	}
}

func TestPostReachesWhatWasJustFetchedPastAnOwnerOfAnotherVersion(t *testing.T) {
	s := scenario.New(t)
	version := versioned(s)
	old, updated := s.Launch(), s.Start(1, ownsNothing, func(cfg *config.Config) { cfg.OriginVersion = "new" })[0]
	s.Clock.Advance(2 * time.Minute) // past the leases of former owners
	for i := range 20 {
		target := fmt.Sprint("/", i)
		updated.Get(target).Is(200, fmt.Sprint("v", version.Load()))
		version.Add(1)
		old.Do("POST", target, nil).HasStatus(200)
		updated.Get(target).Is(200, fmt.Sprint("v", version.Load()))
	}
}

func TestPurgesAndPostsHoldWhileRoutesDiffer(t *testing.T) {
	t.Parallel()
	for name, changed := range map[string]config.Route{
		"sorted": {Query: config.Query{Sort: true}}, "dropped": {Query: config.Query{Drop: []string{"b"}}}, "another host": {OriginHost: "app.internal"},
	} {
		t.Run(name, func(t *testing.T) {
			s := scenario.New(t)
			version := versioned(s)
			nodes := s.Start(3, withRoute(s, config.Route{}))
			reload := func(n *scenario.Node, r config.Route) {
				cfg := n.Config
				if withRoute(s, r)(&cfg); n.Reload(cfg) != nil {
					s.Fatal("it was not reloaded")
				}
			}
			each := func(change func(target string)) {
				for i := range 6 {
					target := fmt.Sprint("/", i, "?b=1&a=2")
					change(target)
					everyNodeServes(s, target, fmt.Sprint("v", version.Load()), site)
				}
			}
			each(func(string) {})
			reload(nodes[0], changed)
			for _, issuer := range nodes[:2] {
				version.Add(1)
				each(func(target string) { issuer.PurgeBy(`{"url": "http://site.example` + target + `"}`).HasStatus(200) })
				version.Add(1)
				each(func(target string) { issuer.Do("POST", target, nil, site).HasStatus(200) })
			}

			reload(nodes[0], config.Route{})
			version.Add(1)
			each(func(target string) { nodes[2].Do("PURGE", target, nil, site).HasStatus(200) })
			reload(nodes[0], changed)
			each(func(string) {})
		})
	}
}

func TestOwnerIsNotSentAgainWhatItHasRefused(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", scenario.Fresh("ours"))
	s.Launch(func(cfg *config.Config) { cfg.Origin = "http://127.0.0.1:1" })
	blue := s.Start(1, func(cfg *config.Config) { cfg.Weight = 0 })[0]
	for i := range 50 {
		blue.Get(fmt.Sprint("/", i)).Is(200, "ours")
	}
	s.Until("one has been sent", func() bool { return blue.Metric("cairn_handed_over_objects_total") > 0 })
	blue.Drain(s.Context())
	if sent := blue.Metric("cairn_handed_over_objects_total"); sent != 1 {
		s.Errorf("%v objects were sent to an owner that lacks their route", sent)
	}
}
