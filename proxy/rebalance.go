package proxy

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/store"
)

// settleTime is how long membership must stand still before strays are moved, and
// again before the copies that are left behind go. Until then they serve owners
// whose summaries are a step behind.
const settleTime = time.Second

// rebalancer moves strays to their owners. A stray is an object in the content
// store that another node owns: the ring has changed, or this node stood in.
type rebalancer struct {
	settle time.Duration
	wake   tasks.Signal
	due    atomic.Bool
	era    atomic.Uint64 // counts changes of membership
}

// noteStray has the next pass look for strays.
func (r *rebalancer) noteStray() { r.due.Store(true) }

// membershipChanged must not block.
func (n *Node) membershipChanged() {
	n.loans.doubt(n.now())
	n.rebalancer.era.Add(1)
	n.rebalancer.noteStray()
	n.rebalancer.wake.Raise()
	n.changed.Raise()
}

func (n *Node) rebalance(ctx context.Context) {
	r := &n.rebalancer
	if !r.due.Swap(false) || n.draining.Load() {
		return
	}
	era, began := r.era.Load(), time.Now()
	still := func() bool { return r.era.Load() == era }

	strays := n.strays()
	n.hint(strays)
	if !n.awaitCalm(ctx, max(r.settle, restFactor*time.Since(began)), still) || len(strays) == 0 {
		return
	}
	moved, failed := n.handOver(ctx, strays, gently, still)
	if !n.awaitCalm(ctx, r.settle, still) {
		return
	}
	for _, o := range moved {
		n.store.Remove(o)
	}
	if len(moved) > 0 || failed {
		r.noteStray() // to withdraw the hints, or to try again
	}
}

// awaitCalm waits for d, and reports false as soon as membership changes.
func (n *Node) awaitCalm(ctx context.Context, d time.Duration, still func() bool) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	for still() {
		select {
		case <-timer.C:
			return still()
		case <-n.rebalancer.wake:
		case <-ctx.Done():
			return false
		}
	}
	n.rebalancer.wake.Raise()
	return false
}

// strays returns them with the most valuable first. On the way it takes into the
// content store the hot copies that this node has come to own.
func (n *Node) strays() []*store.Object {
	type ranked struct {
		object *store.Object
		worth  float64
	}
	var found []ranked
	for o := range n.store.All {
		switch owner := n.fleet.Owner(o.Key()); {
		case o.Hot() && owner == n.Name() && !o.Lapsed(n.now()):
			n.store.Adopt(o)
		case !o.Hot() && owner != "" && owner != n.Name():
			found = append(found, ranked{o, n.store.Worth(o)})
		}
	}
	slices.SortFunc(found, func(a, b ranked) int { return cmp.Compare(b.worth, a.worth) })
	strays := make([]*store.Object, len(found))
	for i, r := range found {
		strays[i] = r.object
	}
	return strays
}

// hint tells the owners where the most valuable strays are.
func (n *Node) hint(strays []*store.Object) {
	keys := make([]uint64, min(len(strays), cooperation.MaxHints))
	for i := range keys {
		keys[i] = strays[i].Key()
	}
	n.fleet.Hint(keys)
}
