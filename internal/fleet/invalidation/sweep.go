package invalidation

import (
	"context"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

const (
	sweepInterval = time.Minute
	// After a sweep of memory, the sweeper rests this many times as long.
	restFactor = 10
)

// sweeper frees the memory of objects that are purged or unusable. No request depends on it,
// because every object is checked when it is used.
type sweeper struct {
	store      *store.Store
	log        *purge.Log
	staleGrace time.Duration
	now        func() time.Time

	wake  tasks.Signal
	swept atomic.Uint64 // the purge generation at the start of the last sweep
}

func startSweeper(opts Options) *sweeper {
	s := &sweeper{store: opts.Store, log: opts.Log, staleGrace: opts.StaleGrace, now: opts.Now, wake: tasks.NewSignal()}
	opts.Tasks.Every(sweepInterval, s.wake, s.sweep)
	return s
}

func (s *sweeper) applied(rule purge.Rule) {
	if rule.Kind == purge.URL {
		for range s.store.Variants(store.Key(naming.Name(rule.Value))) { // listing drops the purged
		}
	}
	if rule.Kind != purge.URL || s.log.AtRisk(s.swept.Load()) {
		s.wake.Raise()
	}
}

func (s *sweeper) sweep(ctx context.Context) {
	began, now, seen := time.Now(), s.now(), 0
	s.swept.Store(s.log.Generation())
	for o := range s.store.All { // listing drops the purged
		if o.LeaseExpired(now) || o.Unusable(now, s.staleGrace) {
			s.store.Remove(o)
		}
		seen++
		if seen%256 == 0 {
			runtime.Gosched()
			if ctx.Err() != nil {
				return
			}
		}
	}
	if !s.log.AtRisk(s.swept.Load()) {
		tasks.Sleep(ctx, min(restFactor*time.Since(began), time.Second))
	}
}
