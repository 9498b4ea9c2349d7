package invalidation

import (
	"context"
	"math"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/store/disk"
	"github.com/cairnproxy/cairn/internal/store/filetier"
)

// diskKeeper keeps purged objects from coming back from the disk. It holds the disk back
// until the node has the purges that were made while it was down, and sweeps the files.
type diskKeeper struct {
	tier    *filetier.Tier
	journal *disk.Journal
	log     *purge.Log

	wake     tasks.Signal
	sweepDue atomic.Bool // files may hold purged objects that no request will come for
}

func startDiskKeeper(opts Options) *diskKeeper {
	k := &diskKeeper{tier: opts.Disk, journal: opts.Journal, log: opts.Log, wake: tasks.NewSignal()}
	if !opts.Cluster.InFleet() || k.journal.State().Peers == 0 {
		k.tier.StartServing()
	}
	k.sweepDue.Store(k.log.Generation() > k.tier.Swept())
	opts.Tasks.Every(sweepInterval, k.wake, k.sweep)
	return k
}

// caughtUp is called when the node has all the purges of some of its peers. That is enough if
// one of those has missed none itself, or if they are as many as the node had before it stopped.
func (k *diskKeeper) caughtUp(answered, peers int, anyUpToDate bool) {
	before := int(k.journal.State().Peers)
	if anyUpToDate || answered >= before {
		k.tier.StartServing()
	}
	peers = min(peers, math.MaxUint8)
	if peers != before && k.tier.Serving() {
		k.journal.Change(func(s *disk.State) { s.Peers = uint8(peers) })
		k.log.Flush()
	}
}

func (k *diskKeeper) applied(rule purge.Rule) {
	// A tag may cover a few files among millions, so reading them all waits for the interval.
	if rule.Kind != purge.URL && !rule.Soft {
		k.sweepDue.Store(true)
	}
	if (rule.Kind == purge.All && !rule.Soft) || k.log.AtRisk(k.tier.Swept()) {
		k.wake.Raise()
	}
}

func (k *diskKeeper) sweep(ctx context.Context) {
	k.tier.Regrow()
	k.log.Flush() // in case the journal has failed
	began, urgent := time.Now(), k.log.AtRisk(k.tier.Swept())
	if k.sweepDue.Swap(false) || urgent {
		k.tier.Sweep(ctx, urgent)
		tasks.Sleep(ctx, min(time.Since(began), sweepInterval))
	}
}
