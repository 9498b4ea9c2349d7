package proxy_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
	"github.com/cairnproxy/cairn/internal/nodeopts"
	"github.com/cairnproxy/cairn/internal/offline/sim"
	"github.com/cairnproxy/cairn/internal/scenario"
)

func TestTenLiveSitesMatchTheSimulator(t *testing.T) {
	const (
		objects, capacity = 400, 16
		requests, warmUp  = 2000, 400
		perSecond         = 50
	)
	if raceDetector {
		t.Skip("its requests come one at a time, so the detector would only slow them")
	}
	m, _, _ := topology.Builtin("random:10", 7)
	graph := topology.New(m.Sites, m.Links, m.Sites[:1])
	hopsIn := regexp.MustCompile(`; hops=(\d+)`)

	eachStrategy(t, func(s *Scenario, chosen cooperation.Strategy) {
		s.Origin.Forget = true
		s.Origin.On("/", scenario.Fresh("one", "Padding: "+strings.Repeat("x", 4000)))
		size := sizeOfAnObject(s, "/000")

		var fleets []*cooperation.Fleet
		s.Tune = func(o *nodeopts.Options) {
			o.Budget = capacity*size + size/2
			o.Opened = func(f *cooperation.Fleet) { fleets = append(fleets, f) }
		}
		nodes := map[topology.Site]*scenario.Node{}
		for _, site := range graph.Sites() {
			nodes[site] = s.Launch(using(chosen), func(cfg *config.Config) {
				cfg.Site, cfg.Gateway, cfg.Policy = string(site), site == m.Sites[0], strategy.PolicyOf(chosen)
				for _, neighbour := range graph.Neighbours(site) {
					cfg.Link = append(cfg.Link, string(neighbour))
				}
			})
		}
		s.UntilSettled()
		model := sim.New(sim.Options{
			Graph: graph, Policy: strategy.PolicyOf(chosen), Capacity: capacity, Gap: time.Second / perSecond,
			Strategy: strategy.Options{Strategy: chosen, Notify: cooperation.NotifyRequester, OriginPenalty: 2, Shield: true, Seed: 1},
		})

		var made, hops, earlierFetches int
		random := rand.New(rand.NewPCG(1, 0))
		for object := range sim.Zipf(objects, 1, 1) {
			site, target := graph.Sites()[random.IntN(10)], fmt.Sprintf("/%03d", object)
			model.Request(site, s.Key(target))
			if found := hopsIn.FindStringSubmatch(nodes[site].Get(target).Is(200, "one").Header.Get("Cache-Status")); found != nil {
				count, _ := strconv.Atoi(found[1])
				hops += count
			}

			// The live clock stands still, so summaries are sent when the model's are.
			s.Clock.Advance(time.Second / perSecond)
			if made++; made%perSecond == 0 && strategy.Readers(chosen, graph, site) != nil {
				scenario.Parallel(len(fleets), func(i int) {
					if err := fleets[i].Sync(context.Background()); err != nil {
						s.Error(err)
					}
				})()
			}
			if made == warmUp {
				hops, earlierFetches, model.Tally = 0, s.Origin.Total(), sim.Tally{}
			}
			if made == requests {
				break
			}
		}

		fetches := s.Origin.Total() - earlierFetches
		s.Logf("hops: %d live, %d simulated; fetches: %d live, %d simulated", hops, model.Hops, fetches, model.Origin)
		if math.Abs(float64(hops)/float64(model.Hops)-1) > 0.05 || math.Abs(float64(fetches)/float64(model.Origin)-1) > 0.05 {
			s.Error("they differ by over 5%")
		}
	})
}

func sizeOfAnObject(s *Scenario, target string) int64 {
	n := s.Alone()
	defer n.Stop()
	n.Get(target)
	return n.Status().Bytes
}
