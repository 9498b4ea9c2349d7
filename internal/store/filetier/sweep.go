package filetier

import (
	"context"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// sweepBatch is how many files a sweep reads between two rests.
const sweepBatch = 256

// Swept returns a purge generation as of which every file is good.
func (t *Tier) Swept() uint64 { return t.swept.Load() }

// Sweep reads the head of every file, and deletes those that are purged. If no file is left
// that a purge covers, Swept advances, and those purges need never be checked again.
//
// An urgent sweep makes sure of that: it also deletes the files that a soft purge has made
// stale, and does not rest.
func (t *Tier) Sweep(ctx context.Context, urgent bool) {
	for shard := range disk.Shards {
		t.list(shard)
	}
	// A file that is queued from now on is checked as it is written.
	generation, clean := t.opts.Purges.Generation(), true
	for batch := range slices.Chunk(t.allEntries(), sweepBatch) {
		began := time.Now()
		for _, e := range batch {
			clean = t.sweepEntry(e, urgent) && clean
		}
		if !urgent && len(batch) == sweepBatch {
			tasks.Sleep(ctx, time.Since(began))
		}
		if ctx.Err() != nil {
			return
		}
	}
	t.removePending()
	if !clean {
		return
	}
	t.swept.Store(generation)
	if !t.writer.removeFailed.Load() && !t.incomplete.Load() && t.opts.Dir.Sync() == nil {
		t.opts.Dir.Journal.Change(func(state *disk.State) { state.Swept = generation })
		t.opts.Purges.Flush()
	}
}

// sweepEntry reports whether e is now either deleted or untouched by any purge.
func (t *Tier) sweepEntry(e *diskEntry, urgent bool) bool {
	head, _, _ := e.Read()
	if head == nil {
		return e.Deleted()
	}
	verdict := head.Verdict(t.opts.Purges)
	stale := !verdict.Stale.IsZero()
	if verdict.Gone || (stale && urgent) {
		t.Delete(e)
		return true
	}
	return !stale
}

func (t *Tier) allEntries() []*diskEntry {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.AppendSeq(make([]*diskEntry, 0, t.evictor.Len()), t.entries)
}
