package proxy

import (
	"context"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

const (
	sweepInterval = time.Minute
	// After a pass over the store, the node rests this many times as long.
	restFactor = 10
)

// sweeper frees the memory of objects that are purged or useless. No request
// depends on it: every object is checked when it is used.
type sweeper struct {
	wake  tasks.Signal
	swept atomic.Uint64 // the purge generation at the start of the last pass
}

// purged is told of each purge that this node applies.
func (n *Node) purged(rule purge.Rule) {
	if rule.Kind == purge.URL {
		for range n.store.Variants(store.Key(naming.Name(rule.Value))) { // listing checks them
		}
	}
	if rule.Kind != purge.URL || n.purges.AtRisk(n.sweeper.swept.Load()) {
		n.sweeper.wake.Raise()
	}
	if n.disk.dir == nil {
		return
	}
	// A tag may cover a few files among millions, so reading them all can wait its turn.
	if rule.Kind != purge.URL && !rule.Soft {
		n.disk.purged.Store(true)
	}
	if (rule.Kind == purge.All && !rule.Soft) || n.purges.AtRisk(n.store.SweptDisk()) {
		n.disk.wake.Raise()
	}
}

func (n *Node) sweep(ctx context.Context) {
	began, now, seen := time.Now(), n.now(), 0
	n.sweeper.swept.Store(n.purges.Generation())
	for o := range n.store.All { // which drops the purged
		if o.Lapsed(now) || useless(&o.Head, now, n.cfg.StaleGrace) {
			n.store.Remove(o)
		}
		if seen++; seen%256 == 0 {
			if runtime.Gosched(); ctx.Err() != nil {
				return
			}
		}
	}
	if !n.purges.AtRisk(n.sweeper.swept.Load()) {
		tasks.Sleep(ctx, min(restFactor*time.Since(began), time.Second))
	}
}

// useless reports whether an object is past every window in which it may be served
// stale, and cannot be revalidated either.
func useless(h *store.Head, now time.Time, grace time.Duration) bool {
	f := &h.Freshness
	return f.Age(now) > f.Lifetime+max(f.WhileRevalidate, f.IfError, grace) && !httpcache.HasValidator(h.Header)
}
