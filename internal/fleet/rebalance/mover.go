// Package rebalance hands objects off to their owners: after the ring has changed, after this
// node has stood in for another, and when it drains.
package rebalance

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/invalidation"
	"github.com/cairnproxy/cairn/internal/observe/stats"
	"github.com/cairnproxy/cairn/internal/store"
)

// DefaultSettle is the usual [Options.Settle].
const DefaultSettle = time.Second

// After a search of the store, the mover rests at least this many times as long.
const restFactor = 10

// Options configure a Mover.
type Options struct {
	Store   *store.Store
	Cache   *cache.Cache
	Cluster *cluster.Cluster
	Purger  *invalidation.Purger
	// Settle is how long membership must stand still before objects are handed off, and again
	// before the copies left behind go. Until then those serve owners whose summaries lag.
	Settle time.Duration

	Now      func() time.Time
	Counters *stats.Counters
	Tasks    *tasks.Group
	Logger   *slog.Logger
}

// Mover moves misplaced objects, which are those in the store that another node owns. It is
// safe for concurrent use.
type Mover struct {
	opts     Options
	changed  tasks.Signal // raised when membership changes
	due      atomic.Bool  // the store may have misplaced objects
	refusals refusals

	draining  sync.Mutex
	handedOff map[*store.Object]bool // during the drain
}

// New returns a mover. It moves nothing in the background until [Mover.Start].
func New(opts Options) *Mover {
	m := &Mover{opts: opts, changed: tasks.NewSignal(), refusals: newRefusals(opts.Now), handedOff: map[*store.Object]bool{}}
	opts.Cluster.OnChange(func() {
		m.NoteMisplaced()
		m.changed.Raise()
	})
	return m
}

// Start has the mover follow the ring.
func (m *Mover) Start() { m.opts.Tasks.Every(m.opts.Settle, m.changed, m.rebalance) }

// NoteMisplaced has the next pass look for misplaced objects.
func (m *Mover) NoteMisplaced() { m.due.Store(true) }

func (m *Mover) rebalance(ctx context.Context) {
	// A node that is off the ring for its health keeps its objects for its return.
	// Meanwhile their owners find them by its summary.
	isAside := func(n cooperation.Member) bool { return n.Name == m.opts.Cluster.Name() && n.Unhealthy && n.Share == 0 }
	if slices.ContainsFunc(m.opts.Cluster.Fleet().Members(), isAside) {
		return
	}
	wasDue := m.due.Swap(false)
	if !wasDue || m.opts.Cluster.Draining() {
		return
	}
	generation, began := m.opts.Cluster.Generation(), time.Now()
	stable := func() bool { return m.opts.Cluster.Generation() == generation }

	misplaced := m.misplaced()
	m.hint(misplaced)
	if !m.awaitStable(ctx, max(m.opts.Settle, restFactor*time.Since(began)), stable) || len(misplaced) == 0 {
		return
	}
	moved, _ := m.handOff(ctx, misplaced, inBackground, stable)
	if !m.awaitStable(ctx, m.opts.Settle, stable) {
		return
	}
	for _, o := range moved {
		m.opts.Store.Remove(o)
	}
	m.NoteMisplaced() // to withdraw the hints, or to try again
}

// awaitStable waits for d, and reports false as soon as membership changes.
func (m *Mover) awaitStable(ctx context.Context, d time.Duration, stable func() bool) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	for stable() {
		select {
		case <-timer.C:
			return stable()
		case <-m.changed:
		case <-ctx.Done():
			return false
		}
	}
	m.changed.Raise() // for the next pass
	return false
}

// misplaced returns the misplaced objects, the most valuable first. On the way it adopts the
// hot copies that this node has come to own.
func (m *Mover) misplaced() []*store.Object {
	type ranked struct {
		object *store.Object
		worth  float64
	}
	var found []ranked
	s, fleet := m.opts.Store, m.opts.Cluster.Fleet()
	for o := range s.All {
		switch owner := fleet.Owner(o.Key()); {
		case o.Hot() && owner == fleet.Self() && !o.LeaseExpired(m.opts.Now()):
			s.Adopt(o)
		case o.Status >= http.StatusBadRequest: // an error may be that of this node's origin alone
		case !o.Hot() && owner != "" && owner != fleet.Self():
			found = append(found, ranked{o, s.Worth(o)})
		}
	}
	slices.SortFunc(found, func(a, b ranked) int { return cmp.Compare(b.worth, a.worth) })
	objects := make([]*store.Object, len(found))
	for i, r := range found {
		objects[i] = r.object
	}
	return objects
}

// hint tells the owners where the most valuable misplaced objects are.
func (m *Mover) hint(misplaced []*store.Object) {
	keys := make([]uint64, min(len(misplaced), cooperation.MaxHints))
	for i := range keys {
		keys[i] = misplaced[i].Key()
	}
	m.opts.Cluster.Fleet().Hint(keys)
}
