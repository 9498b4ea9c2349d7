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
	// maxSweepWait is how long a purge waits for sweeps that are far behind.
	maxSweepWait  = 2 * time.Second
	maxQueuedURLs = 4096
)

// sweepers check every object against the purges, in memory and on the disk. That frees the room
// of purged objects, and lets the log's index shrink. No request depends on it, because every object
// is also checked when it is used.
type sweepers struct {
	opts Options

	memory, disk tasks.Signal
	memorySwept  atomic.Uint64 // the purge generation at the start of the last whole sweep
	diskDue      atomic.Bool   // files may hold purged objects that no request will come for
	urls         chan uint64   // the keys of purged URLs, which need no sweep to be found

	count tasks.Watermark // of the sweeps that have ended
	ended tasks.Signal
}

func startSweepers(opts Options) *sweepers {
	s := &sweepers{opts: opts, memory: tasks.NewSignal(), disk: tasks.NewSignal(), ended: tasks.NewSignal(), urls: make(chan uint64, maxQueuedURLs)}
	s.memorySwept.Store(opts.Log.Generation())
	opts.Tasks.Every(sweepInterval, s.memory, s.sweepMemory)
	opts.Tasks.Go(s.freeURLs)
	if opts.Disk != nil {
		s.diskDue.Store(opts.Log.Generation() > opts.Disk.Swept())
		opts.Tasks.Every(sweepInterval, s.disk, s.sweepDisk)
	}
	return s
}

// swept returns a generation up to which every object, in memory and on the disk, has been checked
// against the purges.
func (s *sweepers) swept() uint64 {
	if s.opts.Disk == nil {
		return s.memorySwept.Load()
	}
	return min(s.memorySwept.Load(), s.opts.Disk.Swept())
}

func (s *sweepers) isDue(swept uint64) bool { return s.opts.Log.Backlog(swept) >= purge.SweepDue }

func (s *sweepers) applied(rules []purge.Rule) {
	for _, rule := range rules {
		switch {
		case rule.Kind == purge.URL:
			select {
			case s.urls <- store.Key(naming.Name(rule.Value)):
			default: // the queue is full, so a later sweep frees the object
			}
		case rule.IsBatch(): // a batch seldom covers any object, so it wakes no sweep
		case rule.Soft:
			s.memory.Raise()
		default:
			// A tag may cover a few files among millions, so reading them all waits for the interval.
			s.memory.Raise()
			s.diskDue.Store(true)
			if rule.Kind == purge.All {
				s.disk.Raise()
			}
		}
	}
	s.wakeIfDue()
}

func (s *sweepers) wakeIfDue() {
	if s.isDue(s.memorySwept.Load()) {
		s.memory.Raise()
	}
	if s.opts.Disk != nil && s.isDue(s.opts.Disk.Swept()) {
		s.disk.Raise()
	}
}

// awaitRoom holds back a burst of purges until the sweeps have nearly caught up with it.
func (s *sweepers) awaitRoom(ctx context.Context) {
	isOverdue := func() bool { return s.opts.Log.Backlog(s.swept()) == purge.Overdue }
	if !isOverdue() {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, maxSweepWait)
	defer cancel()
	s.wakeIfDue()
	for count := s.count.Load(); isOverdue() && s.count.Await(ctx, count+1); {
		count = s.count.Load()
	}
}

func (s *sweepers) noteEnd() {
	s.count.Raise(s.count.Load() + 1)
	s.ended.Raise()
}

// rest waits for d, unless a sweep falls due first.
func (s *sweepers) rest(ctx context.Context, d time.Duration, swept uint64) {
	const step = 50 * time.Millisecond
	for ; d > 0 && !s.isDue(swept) && tasks.Sleep(ctx, min(d, step)); d -= step {
	}
}

func (s *sweepers) freeURLs(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case key := <-s.urls:
			for range s.opts.Store.Variants(key) { // listing drops the purged
			}
		}
	}
}

func (s *sweepers) sweepMemory(ctx context.Context) {
	began, now, generation, seen := time.Now(), s.opts.Now(), s.opts.Log.Generation(), 0
	grace := s.opts.Routes.LongestStaleGrace()
	for o := range s.opts.Store.All { // listing drops the purged
		if o.LeaseExpired(now) || o.Unusable(now, grace) {
			s.opts.Store.Remove(o)
		}
		seen++
		if seen%256 == 0 {
			runtime.Gosched()
			if ctx.Err() != nil {
				return
			}
		}
	}
	s.memorySwept.Store(generation)
	s.noteEnd()
	s.rest(ctx, min(restFactor*time.Since(began), time.Second), generation)
}

func (s *sweepers) sweepDisk(ctx context.Context) {
	tier := s.opts.Disk
	tier.Regrow()
	began, isUrgent := time.Now(), func() bool { return s.isDue(tier.Swept()) }
	if s.diskDue.Swap(false) || isUrgent() {
		tier.Sweep(ctx, isUrgent)
		s.noteEnd()
		s.rest(ctx, min(time.Since(began), sweepInterval), tier.Swept())
	}
}
