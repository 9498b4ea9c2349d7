package store

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// maxWriteWait is how long a fetch waits for a disk that is behind. Its object is then not saved.
const maxWriteWait = 250 * time.Millisecond

// writer is the queue of the one goroutine that changes files.
type writer struct {
	// room is for the objects in the queue, which may have been evicted from memory.
	room     *semaphore.Weighted
	roomSize int64
	queue    chan write
	wake     tasks.Signal // for removals

	changing sync.Mutex
	unlisted atomic.Bool // some files are unknown to the index
	stuck    atomic.Bool // some could not be removed
}

type write struct {
	*saved
	room int64
}

func newWriter(memory int64) *writer {
	size := min(memory/8, 64<<20)
	return &writer{room: semaphore.NewWeighted(size), roomSize: size, queue: make(chan write, size/objectOverhead+1), wake: tasks.NewSignal()}
}

// save has a new object written, unless the disk is full and has not seen it before. It
// must be called without the store's lock.
func (s *Store) save(o *Object, wait time.Duration) {
	d := s.disk
	room := min(o.entry.Size, d.roomSize)
	if !d.room.TryAcquire(room) {
		ctx, cancel := context.WithTimeout(d.tasks.Context(), wait)
		defer cancel()
		if d.room.Acquire(ctx, room) != nil {
			o.unsaved.Store(true)
			return
		}
	}

	s.list(disk.ShardOf(o.key))
	e := disk.Entry{Key: o.key, ID: o.entry.Key, Blocks: disk.BlocksFor(int64(len(o.encode(0)) + len(o.Body))), Cost: o.entry.Cost}
	s.mu.Lock()
	defer s.mu.Unlock()
	var f *saved
	if !o.dropped && (d.evictor.Used()+e.Size() <= d.budget || s.hasEarlier(e) || d.door.knows(e.ID, d.evictor.Len())) {
		d.serial = max(d.serial+1, uint64(time.Now().UnixNano()))
		e.Serial = d.serial
		f = s.enter(e, o)
	}
	if o.saved.Store(f); f == nil {
		o.unsaved.Store(wait > 0) // a hit gives it one more chance
		d.room.Release(room)
		return
	}
	d.queue <- write{f, room} // never full, as each takes room
}

func (s *Store) hasEarlier(e disk.Entry) bool {
	for f := s.disk.index[e.Key]; f != nil; f = f.next {
		if f.entry.Key == e.ID {
			return true
		}
	}
	return false
}

// encode returns the head of a file. Its length does not depend on since.
func (h *Head) encode(since uint64) []byte {
	var w wire.Writer
	w.Fixed(since)
	w.Fixed(uint64(h.Freshness.Born.UnixNano()))
	h.Encode(&w, h.Freshness.Born)
	return w
}

// writeAll runs until the store closes, and then finishes what is queued.
func (s *Store) writeAll(ctx context.Context) {
	d := s.disk
	for ctx.Err() == nil || len(d.queue) > 0 {
		select {
		case w := <-d.queue:
			s.removeDoomed() // first, to make room
			s.write(w.saved)
			d.room.Release(w.room)
		case <-d.wake:
			s.removeDoomed()
		case <-ctx.Done():
		}
	}
	s.removeDoomed()
}

func (s *Store) write(f *saved) {
	d := s.disk
	d.changing.Lock()
	defer d.changing.Unlock()
	o, generation := f.unwritten.Load(), s.opts.Purges.Generation()
	if o == nil {
		return
	}
	head := s.Vet(o.Vetted())
	var at disk.Extent
	var err error
	if head != nil {
		at, err = d.Dir.Write(f.file(), head.encode(generation), o.Body)
	}
	if head == nil || err != nil {
		s.mu.Lock()
		if s.forget(f); errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
			s.resizeDisk(d.evictor.Used() * 9 / 10)
		}
		s.mu.Unlock()
		d.report(err)
		return
	}
	if f.verified.Store(true); f.unwritten.Swap(nil) == nil { // it has gone meanwhile
		d.remove(f.file())
	} else if f.entry.Size > disk.SmallSize && at.Length > 0 {
		// The kernel now has the body in its own cache, and sends it from there for less.
		bodiless := newObject(head, nil, false)
		bodiless.extent = &at
		bodiless.saved.Store(f)
		s.put(bodiless, o)
	}
}

func (s *Store) resizeDisk(budget int64) {
	s.disk.budget = budget
	s.disk.evictor.Resize(budget)
}

func (s *Store) removeDoomed() {
	d := s.disk
	d.changing.Lock()
	defer d.changing.Unlock()
	s.mu.Lock()
	doomed := d.doomed
	d.doomed = nil
	s.mu.Unlock()
	for _, e := range doomed {
		d.remove(e)
	}
}

func (d *diskTier) remove(e disk.Entry) {
	if err := d.Dir.Remove(e); err != nil {
		d.stuck.Store(true)
		d.Failed(err)
	}
}
