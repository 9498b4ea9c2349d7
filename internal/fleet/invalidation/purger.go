// Package invalidation makes purges hold throughout the fleet. It turns what people ask for
// into rules, replicates the log of those, invalidates after unsafe requests, and sweeps
// purged objects out of memory and off the disk. Package purge has the log itself.
package invalidation

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/route"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/internal/store/disk"
	"github.com/cairnproxy/cairn/internal/store/filetier"
)

// Options configure a Purger.
type Options struct {
	Log     *purge.Log
	Store   *store.Store
	Disk    *filetier.Tier // nil if there is none
	Journal *disk.Journal  // that of Disk
	Cluster *cluster.Cluster
	Routes  *route.Table

	Memory        int64 // sizes the table of leases
	MaxTargetSize int
	StaleGrace    time.Duration
	// AloneAfter is how long the disk waits for a peer that can tell it of missed purges.
	AloneAfter time.Duration

	Now    func() time.Time
	Tasks  *tasks.Group
	Logger *slog.Logger
}

// Purger is safe for concurrent use.
type Purger struct {
	opts    Options
	log     *purge.Log
	cluster *cluster.Cluster
	leases  *leases
	sweeper *sweeper
	disk    *diskKeeper // nil if there is no disk
	// upToDate is set once the node has missed no purge, and so can vouch for its log to others.
	upToDate atomic.Bool
}

// New returns a purger, and starts its sweeps. The log must not yet be in use.
func New(opts Options) *Purger {
	p := &Purger{opts: opts, log: opts.Log, cluster: opts.Cluster, leases: newLeases(opts.Memory), sweeper: startSweeper(opts)}
	if opts.Disk != nil {
		p.disk = startDiskKeeper(opts)
	}
	opts.Log.OnApplied(p.applied)
	opts.Cluster.OnChange(func() { p.leases.ownersChanged(opts.Now()) })
	opts.Tasks.Go(p.stopWaitingForPeers)
	return p
}

// Ready reports false while the disk waits to hear of the purges that the node has missed.
func (p *Purger) Ready() bool { return p.disk == nil || p.disk.tier.Serving() }

func (p *Purger) applied(rule purge.Rule) {
	p.sweeper.applied(rule)
	if p.disk != nil {
		p.disk.applied(rule)
	}
}

// stopWaitingForPeers gives up on hearing of missed purges, since some node of a fleet has to
// be the first to start.
func (p *Purger) stopWaitingForPeers(ctx context.Context) {
	if !tasks.Sleep(ctx, p.opts.AloneAfter) {
		return
	}
	p.upToDate.Store(true)
	if p.disk != nil && p.disk.tier.StartServing() {
		p.opts.Logger.Warn("no peer that stayed up has answered, so the disk is served without the purges that this node may have missed")
	}
}
