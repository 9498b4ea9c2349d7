package filetier

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// sweepBatch is how many files a sweep reads between two rests.
const sweepBatch = 256

// Swept returns the purge generation up to which every file has been checked.
func (t *Tier) Swept() uint64 { return t.swept.Load() }

// Sweep reads the head of every file, and deletes those that are purged. If no file is left
// that a purge covers, Swept advances, and those purges need never be checked again.
//
// While isUrgent says so, the sweep makes sure of that: it also amends the files that a purge has
// made stale, and does not rest.
func (t *Tier) Sweep(ctx context.Context, isUrgent func() bool) {
	for shard := range disk.Shards {
		t.list(shard)
	}
	// A file that is queued from now on is checked as it is written.
	generation, clean := t.opts.Purges.Generation(), true
	for batch := range slices.Chunk(t.allEntries(), sweepBatch) {
		began, urgent := time.Now(), isUrgent()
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
	if !t.writer.removeFailed.Load() && !t.incomplete.Load() && t.opts.Dir.Sync() == nil {
		t.opts.Journal.Change(ctx, func(state *disk.State) { state.Swept = generation })
	}
	t.swept.Store(generation)
}

// sweepEntry reports whether e is now either deleted, or as the purges leave it.
func (t *Tier) sweepEntry(e *diskEntry, urgent bool) bool {
	head, _, _ := e.Read()
	if head == nil {
		return e.Deleted()
	}
	switch purged := head.ApplyPurges(t.opts.Purges); {
	case purged == head:
	case purged == nil:
		t.Delete(e)
	case urgent:
		t.amend(e, purged)
	default:
		return false
	}
	return true
}

// amend rewrites the head in an entry's file after a soft purge has made it stale.
func (t *Tier) amend(e *diskEntry, stale *store.Head) {
	t.writer.changing.Lock()
	defer t.writer.changing.Unlock()
	if e.queued.Load() != nil { // it is checked as it is written
		return
	}
	file, written, err := e.readFile()
	if err == nil {
		err = t.opts.Dir.Amend(e.file(), encodeHead(stale, written.PurgeGeneration), file.Extent)
	}
	if err != nil {
		t.Delete(e)
		e.fail(err)
	}
}

// Entries implements [store.Disk].
func (t *Tier) Entries() iter.Seq[store.DiskEntry] {
	return func(yield func(store.DiskEntry) bool) {
		for shard := range disk.Shards {
			t.list(shard)
		}
		for _, e := range t.allEntries() {
			if !e.Deleted() && !yield(e) {
				return
			}
		}
	}
}

func (t *Tier) allEntries() []*diskEntry {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.AppendSeq(make([]*diskEntry, 0, t.evictor.Len()), t.entries)
}
