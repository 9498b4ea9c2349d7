package proxy

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/nodeopts"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// aloneAfter is how long a node keeps its disk shut for want of a peer that could tell it
// of purges. Some node of a fleet has to be the first to start.
const aloneAfter = 10 * time.Second

// diskState is a node's disk tier. dir is nil if it has none.
type diskState struct {
	dir *disk.Dir
	// informed is set, with a disk or without, once the node can tell others of all purges.
	informed atomic.Bool
	purged   atomic.Bool // files may hold objects that no request will come for
	wake     tasks.Signal
	log      rate.Sometimes
}

// openDisk takes the directory and restores the purge log. Only a directory that is another's
// stops the node; one that cannot be used leaves it with memory alone.
func (n *Node) openDisk(opts nodeopts.Options) error {
	if n.cfg.Disk == "" {
		return nil
	}
	dir, records, damage, err := disk.Open(n.cfg.Disk)
	if errors.Is(err, disk.ErrInUse) || errors.Is(err, disk.ErrNewer) {
		return fmt.Errorf("--disk %s: %w", n.cfg.Disk, err)
	}
	for range damage {
		n.diskFailed(fmt.Errorf("a copy of the log of purges: %w", disk.ErrDamaged))
	}
	journal := func(records []byte, all func() []byte) {
		if err := dir.Journal.Append(records, all); err != nil {
			n.diskFailed(fmt.Errorf("purges cannot be stored: %w", err))
		}
	}
	if err == nil {
		if err = n.purges.Restore(records, journal); err != nil {
			n.purges = n.newPurgeLog(opts)
			err = errors.Join(err, dir.Close())
		}
	}
	if err != nil {
		n.counters.diskFailures.Inc()
		n.logger.Error("the disk cannot be used, so objects are kept in memory alone", "disk", n.cfg.Disk, "cause", err)
		return nil
	}
	n.disk.dir = dir
	n.purges.Flush() // which mends a damaged copy
	return nil
}

func (n *Node) diskOptions() *store.DiskOptions {
	if n.disk.dir == nil {
		return nil
	}
	return &store.DiskOptions{Dir: n.disk.dir, Budget: int64(n.cfg.DiskSize), Now: n.now, Failed: n.diskFailed}
}

func (n *Node) diskFailed(err error) {
	if errors.Is(err, disk.ErrDamaged) {
		n.counters.diskDamage.Inc()
	} else {
		n.counters.diskFailures.Inc()
	}
	n.disk.log.Do(func() { n.logger.Warn("the disk tier has had an error", "cause", err) })
}

// startDisk lets the disk serve, now or once the node has caught up with the purges made
// while it was down.
func (n *Node) startDisk(aloneAfter time.Duration) {
	if n.disk.dir != nil {
		if !n.cfg.InFleet() || n.disk.dir.Journal.State().Peers == 0 {
			n.store.ServeFromDisk()
		}
		n.disk.purged.Store(n.purges.Generation() > n.store.SweptDisk())
		n.tasks.Every(sweepInterval, n.disk.wake, n.sweepDisk)
	}
	n.tasks.Go(func(ctx context.Context) {
		if !tasks.Sleep(ctx, aloneAfter) {
			return
		}
		if n.disk.informed.Store(true); n.store.ServeFromDisk() {
			n.logger.Warn("no peer that stayed up has answered, so the disk is served without the purges that this node may have missed")
		}
	})
}

// caughtUp is called when the node has all the purges of some peers. sure says that one of
// them has missed none itself. Failing that, it takes as many as the node had before.
func (n *Node) caughtUp(peers int, sure bool) {
	if n.disk.informed.CompareAndSwap(false, sure); n.disk.dir == nil {
		return
	}
	before := int(n.disk.dir.Journal.State().Peers)
	if sure || peers >= before {
		n.store.ServeFromDisk()
	}
	if now := min(len(n.fleet.Members())-1, math.MaxUint8); now != before && !n.store.DiskShut() {
		n.disk.dir.Journal.Change(func(s *disk.State) { s.Peers = uint8(now) })
		n.purges.Flush()
	}
}

func (n *Node) sweepDisk(ctx context.Context) {
	n.store.RegrowDisk()
	n.purges.Flush() // in case it has failed
	began := time.Now()
	if urgent := n.purges.AtRisk(n.store.SweptDisk()); n.disk.purged.Swap(false) || urgent {
		n.store.SweepDisk(ctx, urgent)
		tasks.Sleep(ctx, min(time.Since(began), sweepInterval))
	}
}
