// Package filetier is the disk tier of the store: an index of files under an evictor of its
// own, and the one goroutine that writes and removes them. Package disk has their format.
package filetier

import (
	"iter"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/base/doorkeeper"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// Options configure a Tier.
type Options struct {
	Dir         *disk.Dir
	Journal     *Journal         // that of Dir, which must outlast the tier
	Eviction    eviction.Options // its Budget is the size of the tier
	QueueSize   int64            // bytes of objects that may wait to be written
	MaxVariants int
	Purges      *purge.Log
	Now         func() time.Time
	// Failed is told of each file that is damaged, or cannot be read, written or removed.
	Failed func(error)
}

// Tier is a [store.Disk]. It takes objects from the start, but finds none until
// [Tier.StartServing]. It is safe for concurrent use.
type Tier struct {
	opts       Options
	hooks      store.DiskHooks
	tasks      *tasks.Group
	writer     *writer
	doorkeeper doorkeeper.Filter

	listed     [disk.Shards]sync.Once
	isListed   [disk.Shards]atomic.Bool
	allListed  atomic.Bool
	incomplete atomic.Bool // a shard could not be listed, so the index lacks some files
	serving    atomic.Bool
	swept      atomic.Uint64

	mu             sync.Mutex
	index          map[uint64]*diskEntry // the newest entry of each key; the rest hang from it
	evictor        *eviction.Evictor[*diskEntry]
	budget         int64 // less than the option while the file system is full
	serial         uint64
	pendingDeletes []disk.Entry
}

// New returns the tier of a directory. It does nothing until the store starts it.
func New(opts Options) *Tier {
	t := &Tier{opts: opts, tasks: tasks.NewGroup(), writer: newWriter(opts.QueueSize), index: map[uint64]*diskEntry{}, budget: opts.Eviction.Budget}
	t.evictor = eviction.New(opts.Eviction, t.unindex)
	t.swept.Store(opts.Dir.Journal.State().Swept)
	return t
}

// Start implements [store.Disk].
func (t *Tier) Start(hooks store.DiskHooks) {
	t.hooks = hooks
	t.tasks.Go(t.listAll)
	t.tasks.Go(t.writeAll)
}

// Close implements [store.Disk].
func (t *Tier) Close() { t.tasks.Close() }

// StartServing lets Get find entries. It reports whether this call made the change.
func (t *Tier) StartServing() bool { return !t.serving.Swap(true) }

// Serving reports whether StartServing has been called.
func (t *Tier) Serving() bool { return t.serving.Load() }

// Get implements [store.Disk].
func (t *Tier) Get(key uint64) (entries []store.DiskEntry) {
	if !t.Serving() {
		return nil
	}
	t.list(disk.ShardOf(key))
	t.mu.Lock()
	defer t.mu.Unlock()
	for e := t.index[key]; e != nil; e = e.next {
		entries = append(entries, e)
	}
	return entries
}

// MayHave implements [store.Disk].
func (t *Tier) MayHave(key uint64) bool {
	if !t.isListed[disk.ShardOf(key)].Load() {
		return !t.opts.Dir.IsNew
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.index[key] != nil
}

// Listed reports whether the index, and so the summary, has every file.
func (t *Tier) Listed() bool { return t.allListed.Load() || t.opts.Dir.IsNew }

// Delete implements [store.Disk].
func (t *Tier) Delete(entry store.DiskEntry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.delete(entry.(*diskEntry))
}

// Scan implements [store.Disk].
func (t *Tier) Scan(f func(keys iter.Seq[uint64])) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f(func(yield func(uint64) bool) {
		for e := range t.entries {
			if !yield(e.key) {
				return
			}
		}
	})
}

// Usage implements [store.Disk].
func (t *Tier) Usage() (objects int, bytes int64) { return t.evictor.Len(), t.evictor.Used() }

// Regrow lets the tier try again to reach its size, after the file system was full.
func (t *Tier) Regrow() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.resize(t.opts.Eviction.Budget)
}

func (t *Tier) resize(budget int64) {
	t.budget = budget
	t.evictor.Resize(budget)
}

func (t *Tier) report(err error) {
	if err != nil {
		t.opts.Failed(err)
	}
}
