// Package invalidation makes purges hold throughout the fleet. It turns what people ask for
// into rules, replicates the log of those, invalidates after unsafe requests, and sweeps
// purged objects out of memory and off the disk. Package purge has the log itself, and
// package roster the members that are absent.
package invalidation

import (
	"context"
	"log/slog"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/route"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/internal/store/filetier"
)

// Options configure a Purger.
type Options struct {
	Storage
	Store   *store.Store
	Disk    *filetier.Tier // nil if there is none
	Cluster *cluster.Cluster
	Routes  *route.Table

	Memory        int64 // sizes the table of leases
	MaxTargetSize int
	// AloneAfter is how long the disk waits for a peer that can tell it of missed purges.
	AloneAfter time.Duration
	DiskFailed func(error)

	Now    func() time.Time
	Tasks  *tasks.Group
	Logger *slog.Logger
}

// Purger is safe for concurrent use.
type Purger struct {
	opts       Options
	sweepers   *sweepers
	discards   *discards
	roster     *rosterKeeper
	replicator *replicator
	leases     *leases
	batcher    *batcher
	notes      *noteKeeper // nil without a disk
}

// New returns a purger, and starts its sweeps. The log must not yet be in use.
func New(opts Options) *Purger {
	p := &Purger{opts: opts, sweepers: startSweepers(opts), discards: newDiscards(opts), leases: startLeases(opts)}
	opts.Log.SetHooks(purge.Hooks{Applied: p.applied, Lost: p.discards.note})
	p.roster = startRosterKeeper(opts)
	p.replicator = newReplicator(opts, p.sweepers, p.roster)
	p.batcher = startBatcher(opts, p.replicator)
	p.notes = startNoteKeeper(opts, p.batcher)
	opts.Tasks.Every(time.Second, p.sweepers.ended, func(context.Context) {
		opts.Log.Trim(purge.Needs{Swept: p.sweepers.swept(), Confirmed: p.replicator.confirmed()})
	})
	return p
}

func (p *Purger) applied(rules []purge.Rule) {
	if p.opts.Journal != nil {
		p.opts.Journal.Wake()
	}
	p.sweepers.applied(rules)
}

// Replicate catches up with the fleet, which the node must have joined, and keeps doing so.
func (p *Purger) Replicate() { p.replicator.start() }

// Ready reports false until the node has heard of the purges that it has missed.
func (p *Purger) Ready() bool { return p.replicator.ready() }

// Broadcast applies rules here and pushes them to every member. It returns the names of those
// that have not confirmed. They get the rules from whichever node they next compare logs with.
func (p *Purger) Broadcast(ctx context.Context, rules ...purge.Rule) (unconfirmed []string) {
	p.sweepers.awaitRoom(ctx)
	unconfirmed = p.replicator.push(ctx, p.opts.Log.Issue(rules...), durably)
	p.opts.awaitSynced(ctx)
	return unconfirmed
}

// Sync brings this node's log and a peer's to the same state.
func (p *Purger) Sync(ctx context.Context, with cooperation.Member) { p.replicator.level(ctx, with) }

// ServeSync answers [peer.OpPurge].
func (p *Purger) ServeSync(ctx context.Context, payload []byte) ([]byte, error) {
	theirs, err := purge.DecodeSync(payload)
	if err != nil {
		return nil, err
	}
	if theirs.Behind { // it may be about to open its disk
		p.batcher.issue()
	}
	return p.replicator.answer(ctx, theirs).Encode(), nil
}

// Flush issues the pending batch and pushes it to the peers. A node calls it before it stops.
func (p *Purger) Flush(ctx context.Context) { p.batcher.flush(ctx) }

// Close issues the pending batch, for the journal to store, and saves the roster. The node's tasks
// must have ended.
func (p *Purger) Close() {
	p.batcher.issue()
	p.roster.save(context.Background())
}

// Discards returns how often the node has put all its objects in doubt for a reason.
func (p *Purger) Discards(why purge.Loss) int64 { return p.discards.counts[why].Load() }
