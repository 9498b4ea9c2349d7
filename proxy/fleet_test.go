package proxy_test

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/fleet/placement"
	"github.com/cairnproxy/cairn/internal/nodeopts"
	"github.com/cairnproxy/cairn/internal/scenario"
	"github.com/cairnproxy/cairn/proxy"
)

func TestFleetFetchesOnceAndSaysWhereAnswersCameFrom(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		s.Origin.On("/a", scenario.Fresh("one"))
		s.Start(3)
		owner, others := s.Split("/a")

		others[0].Get("/a").Is(200, "one").From(scenario.FromOrigin).Says("fwd=uri-miss", "stored")
		others[1].Get("/a").Is(200, "one").IsHit().From(scenario.FromPeer).Says(`peer="` + owner.Name() + `"`)
		owner.Get("/a").Is(200, "one").IsHit().From(scenario.FromLocal)
		s.Origin.Saw("/a", 1)
		for _, n := range others {
			if objects := n.Status().Objects; objects != 0 {
				s.Errorf("%s does not own the object, yet stores %d", n.Name(), objects)
			}
		}
	})
}

func TestPopularObjectGetsAHotCopy(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", scenario.Fresh("one"))
	s.Start(2)
	owner, others := s.Split("/a")

	others[0].Get("/a").From(scenario.FromOrigin)
	others[0].Get("/a").From(scenario.FromPeer)
	owner.Kill()
	others[0].Get("/a").Is(200, "one").From(scenario.FromLocal).Says("hot")
}

func TestManyClientsStreamOneSlowFetch(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		const clients = 200
		body, head, rest := noise(1, 100_000), scenario.NewGate(), scenario.NewGate()
		s.Origin.On("/slow", Reply{Header: "Cache-Control: max-age=60", Body: body, Hold: head, HoldRest: rest})
		nodes := s.Start(4)

		var streaming atomic.Int64
		wait := scenario.Parallel(clients, func(i int) {
			r := nodes[i%len(nodes)].Open("/slow").Expect(body[:len(body)/2])
			streaming.Add(1)
			r.Finish().Is(200, body)
		})
		s.UntilWaiting(clients - 1)
		head.Open()
		s.Until("every client has the first half", func() bool { return streaming.Load() == clients })
		rest.Open()
		wait()
		s.Origin.Saw("/slow", 1)
	})
}

func TestFleetHoldsMoreThanAnyOneNode(t *testing.T) {
	s := scenario.New(t)
	const objects, size = 280, 64 << 10 // 17.5 MiB on four nodes of 8
	body := noise(2, size)
	s.Origin.On("/", scenario.Fresh(body))
	nodes := s.Start(4, func(cfg *config.Config) { cfg.Memory = 8 * config.MiB })

	for round := range 3 {
		for i := range objects {
			nodes[(i+round)%len(nodes)].Get(fmt.Sprint("/", i)).Is(200, body)
		}
	}
	if total := s.Origin.Total(); total != objects {
		s.Errorf("%d fetches for %d objects", total, objects)
	}
}

// onlyBy is the usual placement, heeding one kind of evidence.
type onlyBy struct {
	placement.ByRing
	by cooperation.Evidence
}

func (o onlyBy) Explore(k placement.Knowledge, in placement.Want) (probes []cooperation.Holder) {
	for _, holder := range o.ByRing.Explore(k, in) {
		if holder.By == o.by {
			probes = append(probes, holder)
		}
	}
	return probes
}

// misplace has one node fetch more objects than it can hint at, and then adds a node
// that owns nearly all of them.
func misplace(s *Scenario, count int) (newcomer *scenario.Node) {
	s.Origin.On("/", scenario.Fresh("copy {n}"))
	s.Tune = func(o *nodeopts.Options) { o.Settle = time.Hour } // so that they stay where they are
	veteran := s.Start(1, func(cfg *config.Config) { cfg.Weight = 0 })[0]
	for i := range count {
		veteran.Get(fmt.Sprint("/", i)).From(scenario.FromOrigin)
	}
	return s.Start(1)[0]
}

func TestObjectIsFoundThroughASummary(t *testing.T) {
	s := scenario.New(t)
	const count = cooperation.MaxHints + 50
	newcomer := misplace(s, count)

	bySummary := 0
	for i := range count {
		r := newcomer.Get(fmt.Sprint("/", i)).Is(200, "copy 1").IsHit()
		if r.Said("found=summary") {
			bySummary++
		}
	}
	if bySummary == 0 || s.Origin.Total() != count {
		s.Errorf("%d found through the summary, with %d fetches for %d objects", bySummary, s.Origin.Total(), count)
	}
}

func TestStaleObjectAtAFormerOwnerIsRevalidated(t *testing.T) {
	s := scenario.New(t)
	body := noise(1, 100_000)
	s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60\nETag: \"1\"", Body: body, Smart: true})
	s.Tune = func(o *nodeopts.Options) { o.Settle = time.Hour }
	s.Start(1, func(cfg *config.Config) { cfg.Weight = 0 })[0].Get("/a")
	owner := s.Start(1)[0]
	owner.PurgeBy(`{"all": true, "soft": true}`).HasStatus(200)
	owner.Get("/a").Is(200, body).Says("fwd-status=304")
}

func TestObjectIsFoundThroughAHint(t *testing.T) {
	s := scenario.New(t)
	s.Placement = onlyBy{by: cooperation.ByHint}
	newcomer := misplace(s, 1)

	var r *scenario.Response
	s.Until("the hint has arrived", func() bool {
		r = newcomer.Get("/0", "Cache-Control: only-if-cached")
		return r.StatusCode == http.StatusOK
	})
	r.Is(200, "copy 1").IsHit().Says("found=hint", `peer="n1"`)
	s.Origin.Saw("/0", 1)
}

// credulous believes that every other node holds everything, as a full filter would.
type credulous struct {
	placement.ByRing
	probes *atomic.Int64
}

func (c credulous) Explore(k placement.Knowledge, in placement.Want) (probes []cooperation.Holder) {
	for node := range k.Owners(in.Key) {
		if node != k.Self() {
			c.probes.Add(1)
			probes = append(probes, cooperation.Holder{Node: node, By: cooperation.BySummary})
		}
	}
	return probes
}

func TestFalsePositiveFallsThroughToTheOrigin(t *testing.T) {
	s := scenario.New(t)
	rule := credulous{probes: new(atomic.Int64)}
	s.Placement = rule
	s.Origin.On("/a", scenario.Fresh("one"))
	s.Start(2)
	owner, others := s.Split("/a")

	owner.Get("/a").Is(200, "one").From(scenario.FromOrigin)
	s.Origin.Saw("/a", 1)
	if probes, kept := rule.probes.Load(), others[0].Status().Objects; probes != 1 || kept != 0 {
		s.Errorf("%d probes, after which the peer stores %d objects; want one probe that fetches nothing", probes, kept)
	}
}

func TestOwnerWithoutTheRouteDeclines(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", scenario.Fresh("ours"))
	s.Start(1, func(cfg *config.Config) { cfg.Origin = "http://127.0.0.1:1" })
	sidecar := s.Start(1, func(cfg *config.Config) { cfg.Weight = 0 })[0]

	sidecar.Get("/a", "Host: app.example").Is(200, "ours").From(scenario.FromOrigin)
	sidecar.Get("/a", "Host: app.example").Is(200, "ours").From(scenario.FromLocal)
}

func TestWrongSecretIsRefusedWithItsRemedy(t *testing.T) {
	s := scenario.New(t)
	first := s.Start(1)[0]

	_, err := proxy.New(s.Config(func(cfg *config.Config) { cfg.Secret = "some other fleet's secret" }))
	if !errors.Is(err, cooperation.ErrWrongKey) || !strings.Contains(err.Error(), "CAIRN_SECRET") {
		s.Errorf("got %v, want an error that names the secret", err)
	}
	if members := first.Members(); len(members) != 1 {
		s.Errorf("the stranger got in: %v", members)
	}
}

func TestAdminPortListsMembers(t *testing.T) {
	s := scenario.New(t)
	nodes := s.Start(2)
	nodes[0].Admin("GET", "/healthz", "").HasStatus(200)
	nodes[0].Admin("GET", "/readyz", "").HasStatus(200)

	nodes[1].Stop()
	s.Until("the second node is listed as left", func() bool {
		text := strings.Join(strings.Fields(nodes[0].Admin("GET", "/v1/members", "").Text), "")
		return strings.Contains(text, `"name":"n1","status":"alive"`) && strings.Contains(text, `"name":"n2","status":"left"`)
	})
}

func TestNodeThatHasNotJoinedIsNotReadyButServes(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", scenario.Fresh("one"))
	n := s.Launch(func(cfg *config.Config) { cfg.Join = []string{"127.0.0.1:1"} })

	n.Admin("GET", "/readyz", "").HasStatus(503)
	n.Get("/a").Is(200, "one")
}
