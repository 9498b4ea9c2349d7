package store

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// DiskOptions configure the disk tier.
type DiskOptions struct {
	Dir    *disk.Dir
	Budget int64
	Now    func() time.Time
	// Failed is told of each file that is damaged, or cannot be read, written or removed.
	Failed func(error)
}

// saved is an object that has a file, or is about to.
type saved struct {
	entry eviction.Entry[*saved] // its Key is the object's ID
	key   uint64
	// serial is when it was saved. Those of a key are linked from the newest.
	serial uint64
	next   *saved

	unwritten      atomic.Pointer[Object]
	verified, gone atomic.Bool
}

func (f *saved) file() disk.Entry {
	return disk.Entry{Key: f.key, ID: f.entry.Key, Serial: f.serial, Blocks: disk.BlocksIn(f.entry.Size), Cost: f.entry.Cost}
}

// diskTier is the index of the saved objects, under an evictor of its own. Memory holds
// some of them too, whole if they are small and otherwise only their heads.
type diskTier struct {
	DiskOptions
	listed  [disk.Shards]sync.Once
	serving atomic.Bool
	swept   atomic.Uint64
	tasks   *tasks.Group
	*writer

	// The store's lock guards these.
	index   map[uint64]*saved
	evictor *eviction.Evictor[*saved]
	budget  int64 // less than Budget while the disk itself is full
	serial  uint64
	door    door
	doomed  []disk.Entry
}

func (s *Store) openDisk(opts DiskOptions) {
	d := &diskTier{DiskOptions: opts, index: map[uint64]*saved{}, budget: opts.Budget, tasks: tasks.NewGroup(), writer: newWriter(s.opts.Eviction.Budget)}
	rules := s.opts.Eviction
	rules.Budget = opts.Budget
	s.disk, d.evictor = d, eviction.New(rules, s.unindex)
	d.swept.Store(opts.Dir.Journal.State().Swept)
	d.tasks.Go(s.listAll)
	d.tasks.Go(s.writeAll)
}

// ServeFromDisk lets lookups find what is on disk, and reports whether it was shut until now.
func (s *Store) ServeFromDisk() (wasShut bool) { return s.disk != nil && !s.disk.serving.Swap(true) }

// DiskShut reports whether there is a disk that lookups do not reach yet.
func (s *Store) DiskShut() bool { return s.disk != nil && !s.disk.serving.Load() }

// DiskUsage returns the number and size of the objects on disk, which are 0 without one.
func (s *Store) DiskUsage() (objects int, bytes int64) {
	if s.disk == nil {
		return 0, 0
	}
	return s.disk.evictor.Len(), s.disk.evictor.Used()
}

func (s *Store) listAll(ctx context.Context) {
	for shard := 0; shard < disk.Shards && ctx.Err() == nil; shard++ {
		s.list(shard)
	}
	s.disk.report(s.disk.Dir.RemoveAbandoned(ctx))
}

// list brings a shard into the index, once. It must be called without the store's lock.
func (s *Store) list(shard int) {
	d := s.disk
	d.listed[shard].Do(func() {
		entries, err := d.Dir.List(shard)
		d.unlisted.CompareAndSwap(false, err != nil)
		d.report(err)
		slices.SortFunc(entries, func(a, b disk.Entry) int { return cmp.Compare(a.Serial, b.Serial) })
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, e := range entries {
			d.serial = max(d.serial, e.Serial)
			s.enter(e, nil)
		}
	})
}

// enter adds a file to the index, in place of any earlier one of its ID. It returns nil if
// the evictor would rather keep what it has.
func (s *Store) enter(e disk.Entry, unwritten *Object) *saved {
	d := s.disk
	f := &saved{key: e.Key, serial: e.Serial, next: d.index[e.Key]}
	f.entry.Value, f.entry.Key, f.entry.Size, f.entry.Cost = f, e.ID, e.Size(), e.Cost
	f.unwritten.Store(unwritten)
	d.index[e.Key] = f
	s.summarise(e.Key)

	var predecessor *eviction.Entry[*saved]
	for old, kept := f.next, 1; old != nil; old, kept = old.next, kept+1 {
		if old.entry.Key == e.ID {
			s.unindex(old)
			predecessor, kept = &old.entry, kept-1
		} else if kept >= s.opts.MaxVariants {
			s.forget(old)
		}
	}
	resident := d.evictor.Replace(predecessor, &f.entry)
	if s.fitSummary(); !resident {
		return nil
	}
	return f
}

// forget drops a saved object, which may be nil.
func (s *Store) forget(f *saved) {
	if f != nil {
		s.unindex(f)
		s.disk.evictor.Remove(&f.entry)
	}
}

// unindex takes f out of the index, and has its file removed.
func (s *Store) unindex(f *saved) {
	d := s.disk
	if f.gone.Swap(true) {
		return
	}
	switch first := d.index[f.key]; {
	case first == f && f.next == nil:
		delete(d.index, f.key)
	case first == f:
		d.index[f.key] = f.next
	default:
		for first.next != f {
			first = first.next
		}
		first.next = f.next
	}
	s.unsummarise(f.key)
	if f.unwritten.Swap(nil) == nil { // otherwise the writer sees to it
		d.doomed = append(d.doomed, f.file())
		d.wake.Raise()
	}
}

// savedAs returns the saved objects of a key, the newest first.
func (s *Store) savedAs(key uint64) (files []*saved) {
	if s.disk == nil || !s.disk.serving.Load() {
		return nil
	}
	s.list(disk.ShardOf(key))
	s.mu.Lock()
	defer s.mu.Unlock()
	for f := s.disk.index[key]; f != nil; f = f.next {
		files = append(files, f)
	}
	return files
}

func (d *diskTier) report(err error) {
	if err != nil {
		d.Failed(err)
	}
}
