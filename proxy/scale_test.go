//go:build unix

package proxy_test

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/nodeopts"
	"github.com/cairnproxy/cairn/internal/scenario"
)

// largeFleet is a fleet in one process that keeps taking in new objects.
type largeFleet struct {
	*Scenario
	nodes  []*scenario.Node
	fleets []*cooperation.Fleet
	keys   []uint64
}

func newLargeFleet(s *Scenario, size int) *largeFleet {
	var files syscall.Rlimit
	if needed := 4 * size * size; syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files) != nil || uint64(files.Cur) < uint64(needed) { //nolint:unconvert // signed on some systems
		s.Skipf("%d nodes in one process need a limit of %d open files", size, needed)
	}
	f := &largeFleet{Scenario: s}
	s.Origin.Forget = true
	s.Tune = func(o *nodeopts.Options) {
		o.Opened = func(opened *cooperation.Fleet) { f.fleets = append(f.fleets, opened) }
	}
	s.Origin.On("/", scenario.Fresh("one"))
	f.nodes = s.Start(size, func(cfg *config.Config) { cfg.Memory = 2 * config.MiB })
	return f
}

func (f *largeFleet) fetch(count int) {
	for range count {
		target := fmt.Sprint("/?", len(f.keys))
		f.nodes[len(f.keys)%len(f.nodes)].Get(target).Is(200, "one")
		f.keys = append(f.keys, f.Key(target))
	}
}

// untilConverged waits until every node finds every object in its owner's summary.
func (f *largeFleet) untilConverged() {
	for _, k := range f.fleets {
		unknown := slices.Clone(f.keys)
		f.Until(k.Self()+" has every summary", func() bool {
			unknown = slices.DeleteFunc(unknown, func(key uint64) bool {
				owner := cooperation.Holder{Node: k.Owner(key), By: cooperation.BySummary}
				return owner.Node == k.Self() || slices.Contains(slices.Collect(k.Holders(key)), owner)
			})
			return len(unknown) == 0
		})
	}
}

func (f *largeFleet) gossipBytes() (sent float64) {
	for _, n := range f.nodes {
		sent += float64(n.Status().GossipBytes)
	}
	return sent
}

// It keeps the machine busy, so it does not run beside other tests. The variable FLEET_SIZE asks for more nodes.
func TestManyNodesKeepToTheGossipBudgetAndTheirSummariesConverge(t *testing.T) {
	const budget, burst = 2048, 100 // bytes a second for the fleet, and saved up by each node
	asked, _ := strconv.Atoi(os.Getenv("FLEET_SIZE"))
	size := max(asked, 12) // every pair of nodes shakes hands
	f := newLargeFleet(scenario.Serial(t), size)

	began := time.Now()
	for range 3 {
		f.fetch(100 * size) // whose changes alone are several times the budget
		f.untilConverged()
	}
	allowed := budget*time.Since(began).Seconds() + float64(burst*size)
	if sent := f.gossipBytes(); sent == 0 || sent > allowed {
		t.Errorf("%.0f bytes of gossip, with %.0f allowed", sent, allowed)
	}
}

// BenchmarkFleetUpkeep reports what it costs a node to be one of many, while the
// fleet takes in 200 new objects a second. Run it with -benchtime 10x.
func BenchmarkFleetUpkeep(b *testing.B) {
	for _, size := range []int{5, 25, 50} {
		b.Run(fmt.Sprint(size, "nodes"), func(b *testing.B) {
			heapBefore := liveHeap()
			f := newLargeFleet(scenario.Serial(b), size)
			f.fetch(2000)
			f.untilConverged()

			cpu, gossip, pace := cpuTime(b), f.gossipBytes(), time.Tick(100*time.Millisecond)
			for b.Loop() {
				for range 10 {
					<-pace
					f.fetch(20)
				}
			}
			seconds, nodes := b.Elapsed().Seconds(), float64(size)
			b.ReportMetric(100*(cpuTime(b)-cpu).Seconds()/seconds/nodes, "%core/node")
			b.ReportMetric((f.gossipBytes()-gossip)/seconds, "gossip-B/s")
			began := time.Now()
			f.untilConverged()
			b.ReportMetric(time.Since(began).Seconds(), "s-to-converge")
			b.ReportMetric(float64(liveHeap()-heapBefore)/nodes/(1<<20), "MiB/node")
		})
	}
}

func cpuTime(tb testing.TB) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		tb.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
