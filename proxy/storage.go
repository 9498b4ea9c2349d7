package proxy

import (
	"cmp"
	"errors"
	"log/slog"
	"time"

	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/base/memlimit"
	"github.com/cairnproxy/cairn/internal/fleet/invalidation"
	"github.com/cairnproxy/cairn/internal/observe/advice"
	"github.com/cairnproxy/cairn/internal/observe/stats"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/internal/store/disk"
	"github.com/cairnproxy/cairn/internal/store/filetier"
)

// openPurgeLog takes the disk's directory, which keeps the log. Only a directory that belongs to
// another process or release stops the node. One that cannot be used leaves it with memory alone.
func (n *Node) openPurgeLog() (err error) {
	n.purges, err = invalidation.OpenLog(invalidation.LogOptions{
		Size: n.opts.PurgeLogSize, Tagger: n.cfg.TagHeaders, Now: n.opts.Now, Disk: n.cfg.Disk, DiskFailed: diskFailureReporter(n.counters, n.opts.Logger),
	})
	if errors.Is(err, invalidation.ErrDiskUnusable) {
		n.counters.DiskFailures.Inc()
		n.opts.Logger.Error("the disk cannot be used, so objects are kept in memory alone", "disk", n.cfg.Disk, "cause", err)
		return nil
	}
	n.closers = append(n.closers, n.purges.Close)
	return err
}

// diskFailureReporter returns a function that counts each failure, and logs some.
func diskFailureReporter(counters *stats.Counters, logger *slog.Logger) func(error) {
	log := &rate.Sometimes{First: 100, Interval: 10 * time.Second}
	return func(err error) {
		if errors.Is(err, disk.ErrDamaged) {
			counters.DiskDamage.Inc()
		} else {
			counters.DiskFailures.Inc()
		}
		log.Do(func() { logger.Warn("the disk tier has had an error", "cause", err) })
	}
}

// openStore makes both tiers of the store, and the purger that sweeps them.
func (n *Node) openStore() (err error) {
	cfg, hot, diskFailed := &n.cfg, hotBudget(&n.cfg), diskFailureReporter(n.counters, n.opts.Logger)
	memory := eviction.Options{Budget: cmp.Or(n.opts.Budget, int64(cfg.Memory)-hot), Policy: cfg.Policy, Objective: cfg.Objective, Seed: n.opts.Seed}
	storing := store.Options{Eviction: memory, HotBudget: hot, MaxVariants: cfg.MaxVariants, Purges: n.purges.Log}
	n.advisor = n.newAdvisor(memory)
	storing.OnPurged = n.advisor.Purged
	if cfg.InFleet() {
		storing.Summary = n.cluster.Fleet().Summary()
	}
	purging := invalidation.Options{
		Storage: n.purges, Cluster: n.cluster, Routes: n.routes, DiskFailed: diskFailed,
		Memory: int64(cfg.Memory), MaxTargetSize: int(cfg.MaxTargetSize), AloneAfter: n.opts.AloneAfter,
		Now: n.opts.Now, Tasks: n.tasks, Logger: n.opts.Logger,
	}
	if n.purges.Dir != nil {
		files := memory
		files.Budget = int64(cfg.DiskSize)
		tier := filetier.New(filetier.Options{
			Dir: n.purges.Dir, Journal: n.purges.Journal, Eviction: files, QueueSize: min(memory.Budget/8, 64<<20), MaxVariants: cfg.MaxVariants,
			Purges: n.purges.Log, Now: n.opts.Now, Failed: diskFailed,
		})
		storing.Disk, purging.Disk = tier, tier
	}

	n.store, err = store.New(storing)
	if err != nil {
		return err
	}
	n.onClose(n.store.Close)
	purging.Store = n.store
	n.purger = invalidation.New(purging)
	n.onClose(n.purger.Close)
	if n.opts.Overhead != nil {
		n.opts.Overhead(func() memlimit.Usage {
			files, _ := n.store.DiskUsage()
			return memlimit.Usage{Beside: int64(n.purges.Log.Size() + files*filetier.EntrySize), OffHeap: n.store.OffHeap()}
		})
	}
	return nil
}

// newAdvisor returns one whose forecasts are about the disk, if there is one, or else about memory.
func (n *Node) newAdvisor(memory eviction.Options) *advice.Advisor {
	opts := advice.Options{
		Cache: memory, Setting: int64(n.cfg.Memory), HasEvicted: func() bool { return n.store.Evictions() > 0 },
		Answers: n.counters.Answers, Tasks: n.tasks,
	}
	if size := int64(n.cfg.DiskSize); n.purges.Dir != nil && size > memory.Budget {
		opts.Cache.Budget, opts.Setting, opts.IsDisk = size, size, true
		opts.HasEvicted = func() bool {
			_, used := n.store.DiskUsage()
			return used > size/4*3
		}
	}
	return advice.New(opts)
}

// hotBudget returns the memory for copies of objects that other nodes own.
func hotBudget(cfg *config.Config) int64 {
	switch {
	case !cfg.InFleet():
		return 0
	case cfg.Weight == 0: // the rest is for bodies in flight, and for standing in
		return int64(cfg.Memory / 2)
	}
	return int64(cfg.Memory / 10)
}
