package invalidation

import (
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/internal/store/filetier"
)

// discards logs and counts the times that the node had to distrust all its objects, because it may
// have missed a purge.
type discards struct {
	store  *store.Store
	disk   *filetier.Tier // nil if there is none
	logger *slog.Logger
	counts map[purge.Loss]*atomic.Int64
	log    rate.Sometimes
}

func newDiscards(opts Options) *discards {
	d := &discards{store: opts.Store, disk: opts.Disk, logger: opts.Logger, counts: map[purge.Loss]*atomic.Int64{}}
	d.log.First, d.log.Interval = 100, 10*time.Second
	for _, why := range purge.Losses() {
		d.counts[why] = new(atomic.Int64)
	}
	if opts.Dir != nil && opts.Dir.GivenUp {
		d.counts[purge.LogDamaged].Add(1)
		d.logger.Warn("discarding the disk's objects", "reason", purge.LogDamaged, "cause", explain(purge.LogDamaged))
	}
	return d
}

func (d *discards) note(why purge.Loss) {
	inMemory, _ := d.store.Usage()
	onDisk, _ := d.store.DiskUsage()
	if inMemory+onDisk == 0 && (d.disk == nil || d.disk.Listed()) {
		return // as when a new node joins an old fleet
	}
	d.counts[why].Add(1)
	d.log.Do(func() {
		d.logger.Warn("discarding the cache, but for objects with a strong ETag, which will be revalidated", "reason", why, "cause", explain(why))
	})
}

func explain(why purge.Loss) string {
	switch why {
	case purge.MissedPurges:
		return "the node has missed purges that its peers no longer hold"
	case purge.WrittenOff:
		return "the fleet had forgotten the node, and has not noted what unsafe requests changed since"
	case purge.SweepOverrun:
		return "purges have come faster than the node could check its objects against them"
	default:
		return "the log of purges is missing or damaged, so any object may have been purged"
	}
}
