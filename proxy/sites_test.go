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
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
	"github.com/cairnproxy/cairn/internal/nodeopts"
	"github.com/cairnproxy/cairn/internal/scenario"
)

// at puts a node in a site with some links. The site called g is the gateway.
func at(site string, links ...string) scenario.Setting {
	return func(cfg *config.Config) { cfg.Site, cfg.Link, cfg.Gateway = site, links, site == "g" }
}

func using(s cooperation.Strategy) scenario.Setting {
	return func(cfg *config.Config) { cfg.Strategy, cfg.Notify = s, cooperation.NotifyRequester }
}

// tiers starts a gateway, and two edge sites of two nodes each.
func tiers(s *Scenario) (gateway *scenario.Node, edges []*scenario.Node) {
	gateway = s.Launch(at("g"))
	for _, site := range []string{"east", "east", "west", "west"} {
		edges = append(edges, s.Launch(at(site, "g")))
	}
	s.UntilSettled()
	return gateway, edges
}

func eachStrategy(t *testing.T, play func(*Scenario, cooperation.Strategy)) {
	t.Parallel()
	for _, strategy := range cooperation.Strategies() {
		t.Run(strategy.String(), func(t *testing.T) { play(scenario.New(t), strategy) })
	}
}

func TestGatewayShieldsTheOriginFromItsEdges(t *testing.T) {
	s := scenario.New(t)
	slow := scenario.NewGate()
	s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60", Body: "one", Hold: slow})
	s.Origin.On("/b", scenario.Fresh("two"))
	var fleets []*cooperation.Fleet
	s.Tune = func(o *nodeopts.Options) { o.Opened = func(f *cooperation.Fleet) { fleets = append(fleets, f) } }
	gateway, edges := tiers(s)

	wait := scenario.Parallel(4, func(i int) { edges[i].Get("/a").Is(200, "one").Says(`site="g"`, "hops=2") })
	s.UntilWaiting(3) // one in each edge site, and one at the gateway
	slow.Open()
	wait()
	s.Origin.Saw("/a", 1)

	edges[0].Get("/b").From(scenario.FromOrigin)
	for _, f := range fleets { // or the west may have heard of the east's copy, and not yet of the gateway's
		if err := f.Sync(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
	edges[2].Get("/b").Is(200, "two").IsHit().Says(`site="g"`, "hops=1")
	if location := gateway.Locate("/b"); len(location.Holders) != 3 {
		s.Errorf("it is held by %+v, want one node of each site", location.Holders)
	}
}

func TestPurgesAndUnsafeRequestsReachEverySite(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", scenario.Fresh("copy {n}"))
	gateway, edges := tiers(s)
	everyEdgeHas := func(body string) {
		for _, n := range edges {
			n.Get("/a").Is(200, body)
		}
	}
	everyEdgeHas("copy 1")
	gateway.PurgeBy(`{"url": "{node}/a"}`).HasStatus(200)
	edges[0].Get("/a").Is(200, "copy 2")

	s.Clock.Advance(5 * time.Minute) // past all leases
	edges[2].Do("POST", "/a", nil).Is(200, "copy 3")
	everyEdgeHas("copy 4")

	before := gateway.Status().Purges
	s.Origin.On("/form", Reply{})
	edges[2].Do("POST", "/form", nil).HasStatus(200)
	if gateway.Status().Purges != before {
		s.Error("a POST to a URL that no site has cached cost a purge")
	}
}

func TestEdgeRevalidatesWithoutTheBodyCrossingAgain(t *testing.T) {
	s := scenario.New(t)
	body := noise(1, 100_000)
	s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60\nETag: \"1\"", Body: body, Smart: true})
	s.Launch(at("g"))
	edge := s.Start(1, at("edge", "g"))[0]

	edge.Get("/a").Is(200, body)
	s.Clock.Advance(2 * time.Minute)
	edge.Get("/a").Is(200, body).Says("fwd=stale", "fwd-status=304")
	edge.Get("/a").Is(200, body).From(scenario.FromLocal)
	if crossed := edge.Metric("cairn_peer_received_bytes_total"); crossed != 100_000 {
		s.Errorf("%v bytes crossed the link, want the body once", crossed)
	}

	s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60\nETag: \"2\"", Body: strings.ToUpper(body), Smart: true})
	s.Clock.Advance(2 * time.Minute)
	edge.Get("/a").Is(200, strings.ToUpper(body))

	s.Origin.Stop()
	s.Clock.Advance(2 * time.Minute)
	edge.Get("/a").Is(200, strings.ToUpper(body))
	edge.Get("/other").HasStatus(502)
}

func TestPrivateResponsesCrossSitesUnshared(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/me", Reply{Header: "Cache-Control: private\nSet-Cookie: id={n}", Body: "{n}"})
	_, edges := tiers(s)
	var bodies sync.Map
	scenario.Parallel(20, func(i int) {
		r := edges[i%4].Get("/me").HasStatus(200)
		if _, twice := bodies.LoadOrStore(r.Text, true); twice || r.Header.Get("Set-Cookie") != "id="+r.Text {
			s.Errorf("the body %q came twice, or with the cookie %q", r.Text, r.Header.Get("Set-Cookie"))
		}
	})()
}

// square starts the sites g, a, b and c in a circle, and d behind b.
func square(s *Scenario, settings ...scenario.Setting) map[string]*scenario.Node {
	nodes := map[string]*scenario.Node{}
	for _, site := range [][]string{{"g"}, {"a", "g"}, {"b", "a", "c"}, {"c", "g"}, {"d", "b"}} {
		nodes[site[0]] = s.Launch(append(settings, at(site[0], site[1:]...))...)
	}
	s.UntilSettled()
	return nodes
}

func TestAllSitesAtOnceCauseOneFetch(t *testing.T) {
	eachStrategy(t, func(s *Scenario, strategy cooperation.Strategy) {
		rest := scenario.NewGate()
		s.Origin.On("/", Reply{Header: "Cache-Control: max-age=60", Body: "onetwo", HoldRest: rest})
		square(s, using(strategy))

		const objects = 6 // so that they fall to different sites
		var begun sync.WaitGroup
		begun.Add(10 * objects)
		wait := scenario.Parallel(10*objects, func(i int) {
			r := s.Nodes()[i%5].Open(fmt.Sprint("/", i/10)).Expect("one")
			begun.Done()
			r.Finish().Is(200, "onetwo")
		})
		begun.Wait()
		rest.Open()
		wait()
		if total := s.Origin.Total(); total != objects {
			s.Errorf("%d fetches for %d objects", total, objects)
		}
	})
}

func TestKillingASiteInMidPathFailsNoRequest(t *testing.T) {
	eachStrategy(t, func(s *Scenario, strategy cooperation.Strategy) {
		body, head, rest := noise(1, 20_000), scenario.NewGate(), scenario.NewGate()
		s.Origin.On("/", scenario.Fresh(body))
		s.Origin.On("/waiting", Reply{Header: "Cache-Control: max-age=60", Body: body, Hold: head})
		s.Origin.On("/streaming", Reply{Header: "Cache-Control: max-age=60", Body: body, HoldRest: rest})
		nodes := square(s, using(strategy))
		ask := func(from, to int) {
			scenario.Parallel(to-from, func(i int) { nodes["d"].Get(fmt.Sprint("/", from+i)).Is(200, body) })()
		}
		ask(0, 10)
		streaming := nodes["d"].Open("/streaming").Expect(body[:100])
		waiting := scenario.Parallel(1, func(int) { nodes["d"].Get("/waiting").Is(200, body) })
		s.Origin.UntilSeen("/waiting", 1)

		nodes["a"].Kill()
		head.Open()
		rest.Open()
		streaming.Finish().Is(200, body)
		waiting()
		ask(0, 20)

		nodes["b"].Kill() // and now d is cut off
		ask(10, 30)
	})
}

// Each of a, b and c takes the next for its way to the gateway, as they may while gossip spreads.
func TestSitesThatDisagreeAboutTheGraphStillAnswer(t *testing.T) {
	eachStrategy(t, func(s *Scenario, strategy cooperation.Strategy) {
		s.Origin.On("/", scenario.Fresh("one"))
		s.Launch(at("g"), using(strategy))
		sites := []topology.Site{"a", "b", "c"}
		for i, site := range sites {
			next, last := sites[(i+1)%3], sites[(i+2)%3]
			believed := topology.New(append(sites, "g"), []topology.Link{{A: site, B: next}, {A: next, B: "g"}, {A: last, B: site}}, []topology.Site{"g"})
			s.Tune = func(o *nodeopts.Options) { o.Graph = believed }
			s.Launch(at(string(site)), using(strategy))
		}
		s.UntilSettled()
		scenario.Parallel(40, func(i int) { s.Nodes()[i%4].Get(fmt.Sprint("/", i/8)).Is(200, "one") })()
	})
}

func TestWhatIsNotCachedLeavesAnEdgeThroughItsGateway(t *testing.T) {
	s := scenario.New(t)
	slow := scenario.NewGate()
	s.Origin.On("/slow", Reply{Body: "done", Hold: slow})
	s.Origin.Handle("/echo", func(w http.ResponseWriter, r *http.Request) {
		upload, _ := io.ReadAll(r.Body)
		_, _ = w.Write(upload)
	})
	gateway := s.Launch(at("g"))
	edge := s.Start(1, at("edge", "g"), func(cfg *config.Config) { cfg.OriginIdleTimeout = 50 * time.Millisecond })[0]

	upload := noise(1, 3<<20)
	edge.Do("POST", "/echo", strings.NewReader(upload)).Is(200, upload)

	// A gateway that is stopping lets the request finish.
	answered := scenario.Parallel(1, func(int) { edge.Do("POST", "/slow", nil).Is(200, "done") })
	s.Origin.UntilSeen("/slow", 1)
	if open := gateway.Metric("cairn_tunnels"); open != 1 {
		s.Errorf("the gateway has %v tunnels, want one", open)
	}
	stopped := scenario.Parallel(1, func(int) { gateway.Stop() })
	s.Until("the gateway drains", func() bool { return !gateway.Ready() })
	slow.Open()
	answered()
	stopped()

	edge.Do("POST", "/echo", strings.NewReader("direct")).Is(200, "direct")
}
