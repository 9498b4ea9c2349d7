package sim

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

const object = 1

// walk follows one object through a small network, whose summaries are never late.
type walk struct {
	*Network
	t *testing.T
}

func newWalk(t *testing.T, rules strategy.Options, gateway, links string) walk {
	t.Helper()
	m, err := topology.Parse(strings.ReplaceAll(links, ", ", "\n"))
	if err != nil {
		t.Fatal(err)
	}
	graph, err := m.Graph([]string{gateway})
	if err != nil {
		t.Fatal(err)
	}
	return walk{New(Options{Graph: graph, Strategy: rules, Policy: eviction.LRU, Capacity: 4, Gap: summaryInterval}), t}
}

func by(s cooperation.Strategy) strategy.Options { return strategy.Options{Strategy: s} }

// ask checks where the object comes from, and how far it and its request have travelled.
func (w walk) ask(at topology.Site, from topology.Site, hops, huntingHops int) {
	w.t.Helper()
	w.Tally = Tally{}
	data := w.Request(at, object)
	if data.FromOrigin {
		data.Source = "origin"
	}
	if data.Source != from || data.Hops != hops || w.HuntingHops != int64(huntingHops) {
		w.t.Errorf("at %s it came from %s in %d hops, after %d of hunting; want %s, %d and %d", at, data.Source, data.Hops, w.HuntingHops, from, hops, huntingHops)
	}
}

func (w walk) heldBy(want ...topology.Site) {
	w.t.Helper()
	if got := w.holders(object); !slices.Equal(got, want) {
		w.t.Errorf("it is held by %v, want %v", got, want)
	}
}

func (n *Network) holders(key uint64) []topology.Site {
	return slices.DeleteFunc(slices.Clone(n.opts.Graph.Sites()), func(s topology.Site) bool { return n.sites[s].objects[key] == nil })
}

func (w walk) place(at topology.Site) {
	w.sites[at].keep(object, strategy.Decision{Keep: true})
	w.sites[at].sendSummary()
}

// evict leaves the summaries as they were.
func (w walk) evict(sites ...topology.Site) {
	for _, name := range sites {
		w.sites[name].evictor.Remove(w.sites[name].objects[object])
		w.sites[name].drop(object)
	}
}

func TestEachPositionAmongFiveRouters(t *testing.T) {
	all := []topology.Site{"R1", "R2", "R3", "R4", "R5"}
	for s, want := range map[cooperation.Strategy][]topology.Site{
		cooperation.Middle: {"R3"}, cooperation.ClientSide: {"R1"}, cooperation.ServerSide: {"R5"}, cooperation.AllCopy: all,
		cooperation.LCE: all, cooperation.LCD: {"R5"},
	} {
		t.Run(s.String(), func(t *testing.T) {
			w := newWalk(t, by(s), "R5", "R1 R2, R2 R3, R3 R4, R4 R5")
			w.ask("R1", "origin", 5, 5)
			w.heldBy(want...)
		})
	}
}

func TestLCDMovesACopyDownWithEachHit(t *testing.T) {
	w := newWalk(t, by(cooperation.LCD), "C", "A B, B C")
	w.ask("A", "origin", 3, 3)
	w.ask("A", "C", 2, 2)
	w.heldBy("B", "C")
}

func TestServerSideKeepsItsCopyBesideTheOrigin(t *testing.T) {
	w := newWalk(t, by(cooperation.ServerSide), "C", "A B, B C")
	w.ask("A", "origin", 3, 3)
	w.ask("A", "C", 2, 2)
	w.heldBy("C")
}

func TestAnOriginInItsGatewaysSiteCostsNoHopAndNoRoom(t *testing.T) {
	for _, s := range cooperation.Strategies() {
		w := newWalk(t, by(s), "C", "A B, B C")
		w.graphs[0] = w.opts.Graph.WithOrigin([]topology.Site{"C"}, 0)
		key := ownedBy(w.opts.Graph, "C", 0)
		far, near := w.Request("A", key), w.Request("C", key)
		if far.Hops != 2 || near.Hops != 0 || w.Origin != 2 || slices.Contains(w.holders(key), "C") {
			t.Errorf("%s: %+v and then %+v, with %d fetches; held by %v", s, far, near, w.Origin, w.holders(key))
		}
	}
}

func TestR3ProbesR7ButNeverItsNextHop(t *testing.T) {
	const links = "R1 R2, R1 R3, R3 R7, R3 R4, R4 R5"
	w := newWalk(t, by(cooperation.ServerSide), "R5", links)
	w.place("R7")
	w.place("R4")
	w.ask("R1", "R7", 2, 2)

	// A probe that fails wastes one round trip, and R4 is then asked once.
	w.evict("R7")
	w.ask("R1", "R4", 2, 3)

	w = newWalk(t, by(cooperation.Middle), "R5", links)
	w.place("R4")
	w.evict("R4")
	w.ask("R1", "origin", 4, 4)
}

const cacheRouteLinks = "C D, D E, E F, F J, H D, G E, K F"

func TestCacheRouteAlongCDEFJ(t *testing.T) {
	w := newWalk(t, by(cooperation.CacheRoute), "J", cacheRouteLinks)
	w.ask("C", "origin", 5, 5)
	w.heldBy("C")

	w.ask("H", "C", 2, 2)      // D has the route
	w.ask("G", "C", 3, 3)      // so has E
	w.heldBy("C")              // and what comes from a cache is not stored
	w.ask("K", "origin", 3, 3) // F is nearer to the origin than to C
}

func TestCacheRouteExploresOnceAndThenExploits(t *testing.T) {
	w := newWalk(t, by(cooperation.CacheRoute), "J", cacheRouteLinks)
	w.ask("C", "origin", 5, 5)
	w.evict("C")
	w.ask("H", "origin", 5, 6) // D tries C; E does not try again
	w.heldBy("H")
}

func TestCacheRouteTimesOut(t *testing.T) {
	w := newWalk(t, by(cooperation.CacheRoute), "J", cacheRouteLinks)
	w.ask("C", "origin", 5, 5)
	w.now = w.now.Add(time.Hour)
	w.ask("H", "origin", 5, 5)
}

// The object has gone from S by F and X to Y. R's path is by A and F, but it is next to Y.
const treeLinks = "S M, M F, F X, X Y, F A, A R, R Y"

func grownTree(t *testing.T, rules strategy.Options) walk {
	t.Helper()
	w := newWalk(t, rules, "S", treeLinks)
	w.Request("Y", object)
	w.heldBy("F", "M", "S", "X", "Y")
	return w
}

func TestBranchCastGoesPastAnEvictedNode(t *testing.T) {
	for _, s := range []cooperation.Strategy{cooperation.LTHS, cooperation.LTHM} {
		w := grownTree(t, by(s))
		w.evict("X")
		w.ask("R", "Y", 1, 4) // R, A, F, X, Y; F and Y respond
		w.heldBy("F", "M", "R", "S", "Y")
	}
}

func TestWhereEachHuntForks(t *testing.T) {
	for s, huntingHops := range map[cooperation.Strategy]int{
		cooperation.LTHS:             6, // at M, and back down by F
		cooperation.LTHM:             5, // at F, and on to M
		cooperation.MultiBreadcrumbs: 5,
		cooperation.Breadcrumbs:      4, // at F, and no further
		cooperation.Flooding:         6, // every link that does not begin at a holder
	} {
		t.Run(s.String(), func(t *testing.T) {
			w := grownTree(t, by(s))
			w.evict("F", "X")
			w.ask("R", "Y", 1, huntingHops)
		})
	}
}

func TestTheGatewayForksWhenNoSiteOnThePathHoldsTheObject(t *testing.T) {
	w := newWalk(t, by(cooperation.LTHS), "S", "S X, S A, A R")
	w.ask("X", "origin", 2, 2)
	w.evict("S")
	w.ask("R", "X", 3, 3) // as far as the origin, which it spares
}

func TestHistoryOutlivesCachingTheObjectAgain(t *testing.T) {
	w := grownTree(t, by(cooperation.LTHS))
	w.evict("F", "X")
	w.ask("F", "M", 1, 4) // F, M, F, X, Y
	w.ask("R", "Y", 1, 4) // F holds it anew, and still knows of X
}

// F has passed the object to X and to Z. R's path is by X, whose own tree is empty.
func TestLTHSHuntsAWiderTreeThanLTHM(t *testing.T) {
	for s, want := range map[cooperation.Strategy]strategy.Data{cooperation.LTHS: {Source: "Z", Hops: 1}, cooperation.LTHM: {Source: "F", Hops: 2}} {
		w := newWalk(t, by(s), "F", "F X, X R, F Z, Z R")
		w.Request("X", object)
		w.Request("Z", object)
		w.evict("X")
		if got := w.Request("R", object); got != want {
			t.Errorf("%s: got %+v, want %+v", s, got, want)
		}
	}
}

func TestNeighbourNotification(t *testing.T) {
	for notify, notifications := range map[cooperation.Notify]int{cooperation.NotifyNone: 0, cooperation.NotifyRequester: 2, cooperation.NotifyAll: 10} {
		w := newWalk(t, strategy.Options{Strategy: cooperation.LTHM, Notify: notify}, "S", treeLinks)
		w.ask("Y", "origin", 5, 5+notifications)
	}

	rules := strategy.Options{Strategy: cooperation.LTHM, Notify: cooperation.NotifyRequester}
	grownTree(t, rules).ask("R", "Y", 1, 1+2)

	// Nobody is told of an eviction, so the short cut may be in vain.
	w := grownTree(t, rules)
	w.evict("X", "Y")
	w.ask("R", "F", 2, 1+4+2)
}

// ownedBy returns a key that falls to a site on the ring.
func ownedBy(g *topology.Graph, site topology.Site, from uint64) uint64 {
	for g.Owner(from) != site {
		from++
	}
	return from
}

func TestHashGoesThroughTheOwner(t *testing.T) {
	w := newWalk(t, by(cooperation.Hash), "G", "G A, A B, B O")
	key := ownedBy(w.opts.Graph, "O", 0)
	if miss, hit := w.Request("A", key), w.Request("G", key); miss.Hops != 6 || hit.Hops != 3 || w.Origin != 1 || !slices.Equal(w.holders(key), []topology.Site{"O"}) {
		t.Errorf("%+v and then %+v, held by %v", miss, hit, w.holders(key))
	}
}

func TestDualForwardingTakesTheShortWayAndAsksTheOriginOnce(t *testing.T) {
	w := newWalk(t, by(cooperation.ProbCH), "G", "G A, A B, B O")
	key, misses := ownedBy(w.opts.Graph, "O", 0), int64(0)
	for len(w.holders(key)) == 0 && misses < 1000 {
		misses++
		if data := w.Request("A", key); !data.FromOrigin || data.Hops != 2 || w.Origin != misses {
			t.Fatalf("miss %d: %+v, after %d fetches", misses, data, w.Origin)
		}
	}
	if data := w.Request("B", key); data.Hops != 1 || w.Origin != misses || !slices.Equal(w.holders(key), []topology.Site{"O"}) {
		t.Errorf("%+v, after %d fetches for %d misses; held by %v", data, w.Origin, misses, w.holders(key))
	}
}

func TestChanceIsTheMeanOfPopularityBetweennessAndNearness(t *testing.T) {
	w := newWalk(t, by(cooperation.ProbBP), "C", "A B, B C")
	const trials = 20_000
	kept := map[topology.Site]float64{}
	for key := range uint64(trials) { // each is asked for once, so has no popularity
		w.Request("A", key)
		for _, site := range w.holders(key) {
			kept[site]++
		}
	}
	for site, want := range map[topology.Site]float64{"A": (0 + 1.0) / 3, "B": (1 + 1.0) / 3, "C": (0 + 0.5) / 3} {
		if got := kept[site] / trials; math.Abs(got-want) > 0.015 {
			t.Errorf("%s kept %.3f of them, want %.3f", site, got, want)
		}
	}
}

func TestNearestGoesNoFurtherThanTheOriginAndItsPenalty(t *testing.T) {
	for penalty, from := range map[int]topology.Site{0: "origin", 1: "D"} {
		w := newWalk(t, strategy.Options{OriginPenalty: penalty}, "G", "G A, A B, B C, C D")
		w.place("D")
		w.ask("A", from, 2+penalty, 2+penalty)
		w.heldBy("A", "D")
	}
	w := newWalk(t, strategy.Options{Shield: true}, "G", "G A, A B")
	w.ask("B", "origin", 3, 3)
	w.heldBy("B", "G")
}

func TestSummariesArriveLateAndAreCounted(t *testing.T) {
	w := newWalk(t, strategy.Options{}, "G", "G A, A B")
	w.opts.Gap = summaryInterval / 2
	w.ask("B", "origin", 3, 3)
	w.ask("A", "origin", 2, 2)
	if w.SummaryBytes == 0 || w.Messages != 2*2+3*2 {
		t.Errorf("%+v; want two hops and their replies, and three summaries to two readers each", w.Tally)
	}
	w.ask("G", "A", 1, 1)
}
