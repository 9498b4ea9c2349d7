package invalidation

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/fleet/roster"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// longestAbsence is how long the fleet keeps its record of a member. A node that has been down
// for longer cannot learn whether it was written off.
const longestAbsence = roster.RecordLifetime - 24*time.Hour

// load reads the roster from the disk. If the disk has none, the node gets one from its peers.
func (k *rosterKeeper) load() {
	file, err := k.opts.Dir.ReadRoster()
	if err != nil {
		k.opts.DiskFailed(err)
	}
	if file == nil {
		return
	}
	r := wire.NewReader(file)
	name, savedAt, encoded := r.Text(), time.UnixMilli(r.Int()), r.Bytes()
	if err := cmp.Or(r.Err(), k.Merge(encoded)); err != nil {
		k.opts.DiskFailed(fmt.Errorf("the roster: %w: %w", disk.ErrDamaged, err))
		return
	}
	if name != k.opts.Cluster.Name() {
		k.formerName = name
	}
	if k.opts.Cluster.InFleet() && k.opts.Journal.State().Peers > 0 && k.opts.Now().Sub(savedAt) > longestAbsence {
		k.opts.Log.Doubt(purge.WrittenOff)
	}
}

// save stores the roster if it has changed, which it does at least hourly.
func (k *rosterKeeper) save(ctx context.Context) {
	if k.opts.Dir == nil || k.saved.Load() == k.View().Digest {
		return
	}
	var w wire.Writer
	k.merging.Lock()
	digest := k.View().Digest
	w.Text(cmp.Or(k.formerName, k.opts.Cluster.Name()))
	w.Int(k.opts.Now().UnixMilli())
	w.Text(string(k.Encode()))
	k.merging.Unlock()

	// The log is synced first. Otherwise, after a crash, the roster could record a write-off while the
	// log lacks the entry that put the objects in doubt.
	k.opts.Journal.AwaitSynced(ctx, k.opts.Log.Generation())
	if ctx.Err() != nil {
		return
	}
	if err := k.opts.Dir.WriteRoster(w); err != nil {
		k.opts.DiskFailed(fmt.Errorf("the roster cannot be stored: %w", err))
		return
	}
	k.saved.Store(digest)
}
