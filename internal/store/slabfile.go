package store

import (
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cairnproxy/cairn/internal/http/message"
)

const (
	hugePage = 2 << 20
	// maxSlabSize ends a slab even if much of its last page is unused.
	maxSlabSize = 16 << 20
)

// slabFile is a memfd in which large bodies live, so that sendfile can send them without copying.
// Heap memory cannot be sent so, because it is reused while packets still refer to it. For the same
// reason no byte of the file is written twice, and memory goes back to the kernel only in whole
// huge pages: freeing part of one would zero it. So the file only grows, and gets holes.
type slabFile struct {
	*os.File
	users  atomic.Int32 // the store, and each slab
	size   atomic.Int64 // without its holes
	bodies sync.Pool    // of *FileBody
}

func newSlabFile() (*slabFile, error) {
	file, err := memoryFile()
	if err != nil {
		return nil, err
	}
	f := &slabFile{File: file}
	f.users.Store(1)
	f.bodies.New = func() any { return new(FileBody) }
	return f, nil
}

func (f *slabFile) release() {
	if f.users.Add(-1) == 0 {
		_ = f.Close() // it is only memory
	}
}

// slab is a run of huge pages of the file, which are freed together.
type slab struct {
	file  *slabFile
	start int64
	users atomic.Int32 // the store is one, while it has the slab

	// size and used grow while it is the newest. They change under both of the store's locks.
	size, used int64
	// The store's lock guards these.
	bodies []*slabBody
	live   int64 // their bytes
}

func (b *slab) add(body *slabBody) { b.bodies, b.live = append(b.bodies, body), b.live+body.length }

func (b *slab) remove(body *slabBody) {
	b.bodies = slices.DeleteFunc(b.bodies, func(other *slabBody) bool { return other == body })
	b.live -= body.length
}

func (f *slabFile) newSlab(start int64) *slab {
	f.users.Add(1)
	b := &slab{file: f, start: start}
	b.users.Store(1)
	return b
}

// sizeWith returns the size that the slab needs for one more body.
func (b *slab) sizeWith(length int64) int64 {
	return (b.used + length + hugePage - 1) / hugePage * hugePage
}

// endsBefore reports whether a body is to begin a new slab: it needs another page, and little is lost by that.
func (b *slab) endsBefore(length int64) bool {
	return b.size > 0 && b.sizeWith(length) > b.size && (b.size-b.used < b.size/16 || b.size >= maxSlabSize)
}

// isSparse reports whether over a quarter of what was written has been evicted.
func (b *slab) isSparse() bool { return b.live < b.used/4*3 }

// hasReaders is for a slab that the store still has.
func (b *slab) hasReaders() bool { return b.users.Load() > 1 }

func (b *slab) use() bool {
	for users := b.users.Load(); users > 0; users = b.users.Load() {
		if b.users.CompareAndSwap(users, users+1) {
			return true
		}
	}
	return false
}

func (b *slab) release() {
	if b.users.Add(-1) == 0 {
		punchHole(b.file.File, b.start, b.size)
		b.file.size.Add(-b.size)
		b.file.release()
	}
}

// slabPlace is where in the file a body begins.
type slabPlace struct {
	slab   *slab
	offset int64
}

// slabBody is a body that lives in a slab. Compaction changes its place.
type slabBody struct {
	at      atomic.Pointer[slabPlace]
	length  int64
	objects int // how many stored objects have it; the store's lock guards this
}

func newSlabBody(at *slabPlace, length int64) *slabBody {
	b := &slabBody{length: length}
	b.at.Store(at)
	return b
}

// use returns the body's place, whose slab the caller must release, or nil once that has been freed.
// A slab that is freed by compaction has given the body its new place first.
func (b *slabBody) use() *slabPlace {
	for {
		at := b.at.Load()
		if at.slab.use() {
			return at
		}
		if at == b.at.Load() {
			return nil
		}
	}
}

// open reports false once the slab has been freed.
func (b *slabBody) open() (message.Body, bool) {
	at := b.use()
	if at == nil {
		return nil, false
	}
	body := at.slab.file.bodies.Get().(*FileBody)
	body.slab = at.slab
	body.cover(at.slab.file.File, at.offset, b.length)
	return body, true
}

// read returns the body on the heap, or nil once the slab has been freed.
func (b *slabBody) read() []byte {
	at := b.use()
	if at == nil {
		return nil
	}
	defer at.slab.release()
	body := make([]byte, b.length)
	if _, err := at.slab.file.ReadAt(body, at.offset); err != nil {
		return nil
	}
	return body
}
