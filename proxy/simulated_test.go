package proxy_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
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

// tolerancePercent is how far live sites may differ from the simulator, in hops and in fetches.
const tolerancePercent = 3

func TestTheManualStatesTheSimulatorsTolerance(t *testing.T) {
	manual, err := os.ReadFile("../docs/sites.md")
	if claim := fmt.Sprintf("origin fetches within %d%%", tolerancePercent); err != nil || !strings.Contains(string(manual), claim) {
		t.Errorf("docs/sites.md does not say %q (%v)", claim, err)
	}
}

func TestTenLiveSitesMatchTheSimulator(t *testing.T) {
	const objects, capacity, requests = 200, 8, 250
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
			Graph: graph, Policy: strategy.PolicyOf(chosen), Capacity: capacity, Gap: time.Second,
			Strategy: strategy.Options{Strategy: chosen, Notify: cooperation.NotifyRequester, OriginPenalty: 2, Shield: true, Seed: 1},
		})

		earlierFetches, made, hops := s.Origin.Total(), 0, 0
		random := rand.New(rand.NewPCG(1, 0))
		for object := range sim.Zipf(objects, 1, 1) {
			site, target := graph.Sites()[random.IntN(10)], fmt.Sprintf("/%03d", object)
			model.Request(site, s.Key(target))
			status := nodes[site].Get(target).Is(200, "one").Header.Get("Cache-Status")
			if found := hopsIn.FindStringSubmatch(status); found != nil {
				count, _ := strconv.Atoi(found[1])
				hops += count
			}

			// Gossip runs on the real clock. Only summaries that are current before each request
			// are the same in both, however fast the machine is.
			s.Clock.Advance(time.Second)
			made++
			if strategy.Readers(chosen, graph, site) != nil && !strings.Contains(status, "detail=local") {
				scenario.Parallel(len(fleets), func(i int) {
					if err := fleets[i].Sync(context.Background()); err != nil {
						s.Error(err)
					}
				})()
			}
			if made == requests {
				break
			}
		}

		fetches := s.Origin.Total() - earlierFetches
		s.Logf("hops: %d live, %d simulated; fetches: %d live, %d simulated", hops, model.Hops, fetches, model.Origin)
		if max(percentOff(hops, model.Hops), percentOff(fetches, model.Origin)) > tolerancePercent {
			s.Errorf("they differ by over %d%%", tolerancePercent)
		}
	})
}

func percentOff(live int, simulated int64) float64 {
	return 100 * math.Abs(float64(live)/float64(simulated)-1)
}

func sizeOfAnObject(s *Scenario, target string) int64 {
	n := s.Alone()
	defer n.Stop()
	n.Get(target)
	return n.Status().Bytes
}
