package filetier

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"

	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// EntrySize is the memory that the index takes for each file.
const EntrySize = 230

// diskEntry is a [store.DiskEntry].
type diskEntry struct {
	tier   *Tier
	ranked eviction.Entry[*diskEntry] // its Key is the object's ID
	key    uint64
	serial uint64     // higher in a later entry
	next   *diskEntry // the next older entry of the key

	queued   atomic.Pointer[store.Object] // set until the file is written
	verified atomic.Bool                  // the body has matched its checksum
	deleted  atomic.Bool
}

func (t *Tier) newEntry(file disk.Entry) *diskEntry {
	e := &diskEntry{tier: t, key: file.Key, serial: file.Serial}
	e.ranked.Value, e.ranked.Key, e.ranked.Size, e.ranked.Cost = e, file.ID, file.Size(), file.Cost
	return e
}

func (e *diskEntry) file() disk.Entry {
	return disk.Entry{Key: e.key, ID: e.ranked.Key, Serial: e.serial, Blocks: disk.BlocksIn(e.ranked.Size), Cost: e.ranked.Cost}
}

func (e *diskEntry) Key() uint64   { return e.key }
func (e *diskEntry) Touch()        { e.tier.evictor.Touch(&e.ranked) }
func (e *diskEntry) Deleted() bool { return e.deleted.Load() }

func (t *Tier) listAll(ctx context.Context) {
	for shard := 0; shard < disk.Shards && ctx.Err() == nil; shard++ {
		t.list(shard)
	}
	t.allListed.Store(ctx.Err() == nil)
	t.report(t.opts.Dir.RemoveAbandoned(ctx))
}

// list brings the files of a shard into the index, once. It must be called without the lock.
func (t *Tier) list(shard int) {
	t.listed[shard].Do(func() {
		files, err := t.opts.Dir.List(shard)
		if err != nil {
			t.incomplete.Store(true)
			t.report(err)
		}
		slices.SortFunc(files, func(a, b disk.Entry) int { return cmp.Compare(a.Serial, b.Serial) })

		defer t.isListed[shard].Store(true)
		defer t.hooks.Grown()
		t.mu.Lock()
		defer t.mu.Unlock()
		for _, file := range files {
			t.serial = max(t.serial, file.Serial)
			t.insert(t.newEntry(file))
		}
	})
}

// The methods below need the lock.

// insert adds an entry to the index, in place of any earlier one of its ID. It reports false
// if the evictor would rather keep what it has.
func (t *Tier) insert(e *diskEntry) bool {
	e.next, t.index[e.key] = t.index[e.key], e
	t.hooks.Added(e.key)

	var predecessor *eviction.Entry[*diskEntry]
	variants := 1
	for old := e.next; old != nil; old = old.next {
		switch {
		case old.ranked.Key == e.ranked.Key:
			t.unindex(old)
			predecessor = &old.ranked
		case variants >= t.opts.MaxVariants:
			t.delete(old)
		default:
			variants++
		}
	}
	return t.evictor.Replace(predecessor, &e.ranked)
}

// hasVersionOf reports whether the index has an earlier file of the same object.
func (t *Tier) hasVersionOf(file disk.Entry) bool {
	for e := t.index[file.Key]; e != nil; e = e.next {
		if e.ranked.Key == file.ID {
			return true
		}
	}
	return false
}

func (t *Tier) delete(e *diskEntry) {
	t.unindex(e)
	t.evictor.Remove(&e.ranked)
}

// unindex takes e out of the index, and has its file removed.
func (t *Tier) unindex(e *diskEntry) {
	if e.deleted.Swap(true) {
		return
	}
	switch first := t.index[e.key]; {
	case first == e && e.next == nil:
		delete(t.index, e.key)
	case first == e:
		t.index[e.key] = e.next
	default:
		for first.next != e {
			first = first.next
		}
		first.next = e.next
	}
	t.hooks.Removed(e.key)
	if e.queued.Swap(nil) == nil { // otherwise the writer skips the file, or removes it
		t.pendingDeletes = append(t.pendingDeletes, e.file())
		t.writer.deletesPending.Raise()
	}
}

func (t *Tier) entries(yield func(*diskEntry) bool) {
	for _, e := range t.index {
		for ; e != nil; e = e.next {
			if !yield(e) {
				return
			}
		}
	}
}
