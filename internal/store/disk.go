package store

import (
	"context"
	"iter"
	"time"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// Disk is the tier beneath memory. It has its own index, evictor and lock. The store holds
// its own lock during no call but Scan.
type Disk interface {
	// Start is called once, before any other method.
	Start(DiskHooks)
	// Get returns the entries of a key, the newest first. It reads no file.
	Get(key uint64) []DiskEntry
	// MayHave reports false if there is no entry of a key. It never waits for the disk.
	MayHave(key uint64) bool
	// Put queues an object for writing, and waits up to wait for room in the queue. It
	// gives the object its entry with [Object.Attach].
	Put(o *Object, wait time.Duration) PutResult
	// Delete drops an entry, and has its file removed.
	Delete(DiskEntry)
	// Scan calls f with the key of each entry. No entry comes or goes until f returns.
	Scan(f func(keys iter.Seq[uint64]))
	// Entries returns all that there are.
	Entries() iter.Seq[DiskEntry]
	// Usage returns the number and size of the files.
	Usage() (objects int, bytes int64)
	// Close finishes the queued writes.
	Close()
}

// PutResult is what [Disk.Put] did with an object.
type PutResult uint8

// The results of a put.
const (
	Queued    PutResult = iota
	QueueFull           // the disk is behind
	Declined            // the disk prefers what it has, or the object is out of date
)

// DiskEntry is an object that has a file, or is queued for one.
type DiskEntry interface {
	// Read returns the object's head, or nil if the file cannot be read. A small body
	// comes with it, and a large one stays in the file.
	Read() (head *Head, small []byte, large DiskBody)
	// Key returns the object's.
	Key() uint64
	// Touch records a hit.
	Touch()
	// Deleted reports whether the entry has left the disk's index.
	Deleted() bool
}

// DiskBody is a body that is only in its file.
type DiskBody interface {
	Length() int64
	// Open reports false if the file cannot be read. If the file turns out to be cut
	// short, closing the body calls damaged.
	Open(damaged func()) (_ message.Body, ok bool)
}

// DiskHooks are how a [Disk] tells the store of changes.
type DiskHooks struct {
	// Added and Removed are called for each entry, under the disk's lock.
	Added, Removed func(key uint64)
	// Grown is called after entries were added, without the lock.
	Grown func()
	// Written is called, without the lock, once the large body of o is in its file. head
	// is what was written with it.
	Written func(o *Object, head *Head, body DiskBody)
}

// maxWriteWait is how long a fetch waits for a disk that is behind. Its object then stays
// in memory alone, until a hit offers it again.
const maxWriteWait = 250 * time.Millisecond

func (s *Store) startDisk() {
	s.opts.Disk.Start(DiskHooks{Added: s.summary.add, Removed: s.summary.remove, Grown: s.fitSummary, Written: s.dropBody})
}

// writeToDisk offers the disk an object. One that is declined when it is new gets a second
// chance on its first hit.
func (s *Store) writeToDisk(o *Object, isNew bool) {
	var wait time.Duration
	if isNew {
		wait = maxWriteWait
	}
	if result := s.opts.Disk.Put(o, wait); result != Queued {
		o.onDisk.Store(nil)
		if isNew || result == QueueFull {
			o.set(offerOnHit)
		}
	}
}

// dropBody replaces o in memory by its head alone. The kernel's page cache now has the
// body, and sends it for less.
func (s *Store) dropBody(o *Object, head *Head, body DiskBody) {
	bodiless := newObject(head, nil, false)
	bodiless.diskBody = body
	bodiless.onDisk.Store(o.onDisk.Load())
	s.put(bodiless, o)
}

func (s *Store) diskEntries(key uint64) []DiskEntry {
	if s.opts.Disk == nil {
		return nil
	}
	return s.opts.Disk.Get(key)
}

// loadFromDisk yields the objects of a key that are on disk and not in memory, and promotes them.
func (s *Store) loadFromDisk(key uint64, yield func(*Object) bool) {
	for _, entry := range s.diskEntries(key) {
		if s.inMemory(key, entry) {
			continue
		}
		head, small, large := entry.Read()
		if head == nil {
			continue
		}
		o := newObject(head, small, false)
		o.diskBody = large
		o.onDisk.Store(&entry)
		o.set(justLoaded)
		if !s.promote(o, entry) {
			s.opts.Disk.Delete(entry)
			continue
		}
		o = s.applyPurges(o)
		if o != nil && !yield(o) {
			return
		}
	}
}

func (s *Store) inMemory(key uint64, entry DiskEntry) bool {
	for o := range s.chain(key) {
		if o.diskEntry() == entry {
			return true
		}
	}
	return false
}

// promote offers memory an object that was read from the disk. It reports false if the
// object was deleted or replaced while it was being read.
func (s *Store) promote(o *Object, entry DiskEntry) bool {
	defer s.fitSummary()
	s.mu.Lock()
	defer s.mu.Unlock()
	replaced := false
	for other := range s.chain(o.key) {
		if other.diskEntry() == entry {
			return true // another request has just promoted it
		}
		replaced = replaced || (other.Name == o.Name && other.Variant.Replaces(o.Variant))
	}
	if replaced || entry.Deleted() {
		return false
	}
	s.link(o)
	s.evictor.Add(&o.entry)
	return true
}

// Owned yields the head and the length of each owned object in either tier, until ctx ends. It
// moves nothing between them.
func (s *Store) Owned(ctx context.Context) iter.Seq2[*Head, int64] {
	return func(yield func(*Head, int64) bool) {
		for o := range s.All {
			if ctx.Err() != nil || (!o.hot && !yield(&o.Head, o.Length())) {
				return
			}
		}
		if s.opts.Disk == nil {
			return
		}
		for entry := range s.opts.Disk.Entries() {
			if head, length := s.readIfOnlyOnDisk(entry); ctx.Err() != nil || (head != nil && !yield(head, length)) {
				return
			}
		}
	}
}

func (s *Store) readIfOnlyOnDisk(entry DiskEntry) (_ *Head, length int64) {
	if s.inMemory(entry.Key(), entry) {
		return nil, 0
	}
	head, small, large := entry.Read()
	switch {
	case head == nil:
		return nil, 0
	case large != nil:
		return head.ApplyPurges(s.opts.Purges), large.Length()
	}
	return head.ApplyPurges(s.opts.Purges), int64(len(small))
}

// Open returns an object's response, which the caller must close. It reports false, and
// drops the object, if its body was in a file that can no longer be read.
func (s *Store) Open(o *Object) (r message.Response, ok bool) {
	r = message.Response{Status: o.Status, Header: o.Header, Length: o.Length(), Bytes: o.Body}
	switch {
	case o.slabBody != nil:
		r.Stream, ok = o.slabBody.open()
	case o.diskBody != nil:
		r.Stream, ok = o.diskBody.Open(func() { s.evict(o) })
	default:
		return r, true
	}
	if !ok {
		s.evict(o)
	}
	return r, ok
}

// DiskUsage returns the number and size of the objects on disk, which are 0 without one.
func (s *Store) DiskUsage() (objects int, bytes int64) {
	if s.opts.Disk == nil {
		return 0, 0
	}
	return s.opts.Disk.Usage()
}
