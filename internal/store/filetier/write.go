package filetier

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// writer is the queue of the one goroutine that writes and removes files.
type writer struct {
	// space bounds the bytes of the queued objects, which may have been evicted from memory.
	space          *semaphore.Weighted
	size           int64
	queue          chan queuedWrite
	deletesPending tasks.Signal

	changing     sync.Mutex  // held while a file is written or removed
	removeFailed atomic.Bool // a file that the index has dropped is still there
}

type queuedWrite struct {
	entry *diskEntry
	space int64
}

func newWriter(size int64) *writer {
	return &writer{
		space: semaphore.NewWeighted(size), size: size,
		queue: make(chan queuedWrite, size/store.ObjectOverhead+1), deletesPending: tasks.NewSignal(),
	}
}

// Put implements [store.Disk]. A full tier takes only an object that it has seen before.
func (t *Tier) Put(o *store.Object, wait time.Duration) store.PutResult {
	w := t.writer
	space := min(o.Size(), w.size)
	if !w.space.TryAcquire(space) {
		ctx, cancel := context.WithTimeout(t.tasks.Context(), wait)
		defer cancel()
		if w.space.Acquire(ctx, space) != nil {
			return store.QueueFull
		}
	}
	t.list(disk.ShardOf(o.Key()))
	e := t.admit(o)
	if e == nil {
		w.space.Release(space)
		return store.Declined
	}
	w.queue <- queuedWrite{e, space} // never full, since each write takes space
	t.hooks.Grown()
	return store.Queued
}

// admit returns the entry that o has been given in the index, or nil.
func (t *Tier) admit(o *store.Object) *diskEntry {
	size := int64(len(encodeHead(&o.Head, 0)) + len(o.Body))
	file := disk.Entry{Key: o.Key(), ID: o.ID(), Blocks: disk.BlocksFor(size), Cost: o.RefetchCost()}

	t.mu.Lock()
	defer t.mu.Unlock()
	fits := t.evictor.Used()+file.Size() <= t.budget
	if !fits && !t.hasVersionOf(file) && !t.doorkeeper.Seen(file.ID, t.evictor.Len()) {
		return nil
	}
	t.serial = max(t.serial+1, uint64(time.Now().UnixNano()))
	file.Serial = t.serial
	e := t.newEntry(file)
	if !o.Attach(e) {
		e.deleted.Store(true)
		return nil
	}
	e.queued.Store(o)
	if !t.insert(e) {
		return nil
	}
	return e
}

// writeAll runs until the tier closes, and then finishes what is queued.
func (t *Tier) writeAll(ctx context.Context) {
	w := t.writer
	for ctx.Err() == nil || len(w.queue) > 0 {
		select {
		case next := <-w.queue:
			t.removePending() // first, to make room
			t.write(next.entry)
			w.space.Release(next.space)
		case <-w.deletesPending:
			t.removePending()
		case <-ctx.Done():
		}
	}
	t.removePending()
}

// write writes an entry's file, unless its object has been purged or deleted while it was queued. The
// file records a purge generation from before that check, so a purge that comes during the write is
// applied when the file is read. That generation is one that the journal has synced, because after a
// power cut the later ones would be reused for other purges.
func (t *Tier) write(e *diskEntry) {
	t.writer.changing.Lock()
	defer t.writer.changing.Unlock()
	o := e.queued.Load()
	if o == nil {
		return
	}
	generation := t.opts.Journal.AwaitSynced(context.Background(), o.PurgeGeneration) // the disk bounds this wait, as it does the write
	head := o.CheckedHead().ApplyPurges(t.opts.Purges)
	if head == nil {
		t.Delete(e)
		return
	}
	extent, err := t.opts.Dir.Write(e.file(), encodeHead(head, generation), o.Body)
	if err != nil {
		t.Delete(e)
		t.shrinkIfFull(err)
		t.report(err)
		return
	}

	e.verified.Store(true)
	deleted := e.queued.Swap(nil) == nil
	if deleted {
		t.remove(e.file())
	} else if e.ranked.Size > disk.SmallSize && extent.Length > 0 {
		t.hooks.Written(o, head, storedBody{e, extent})
	}
}

func (t *Tier) shrinkIfFull(err error) {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.resize(t.evictor.Used() * 9 / 10)
	}
}

// removePending returns once no file is left whose entry had been deleted before the call.
func (t *Tier) removePending() {
	t.writer.changing.Lock()
	defer t.writer.changing.Unlock()
	t.mu.Lock()
	files := t.pendingDeletes
	t.pendingDeletes = nil
	t.mu.Unlock()
	for _, file := range files {
		t.remove(file)
	}
}

func (t *Tier) remove(file disk.Entry) {
	if err := t.opts.Dir.Remove(file); err != nil {
		t.writer.removeFailed.Store(true)
		t.report(err)
	}
}
