package store

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// recall yields the saved objects of a key that are not in memory, and offers them to it.
func (s *Store) recall(key uint64, yield func(*Object) bool) {
	for _, f := range s.savedAs(key) {
		if s.inMemory(f) {
			continue
		}
		if o := s.read(f); o != nil && s.reinstate(o, f) {
			if o = s.vet(o); o != nil && !yield(o) {
				return
			}
		}
	}
}

func (s *Store) inMemory(f *saved) bool {
	for o := range s.chain(f.key) {
		if o.saved.Load() == f {
			return true
		}
	}
	return false
}

// read returns a saved object, or nil if it cannot be had. A large body stays in its file.
func (s *Store) read(f *saved) *Object {
	var o *Object
	if unwritten := f.unwritten.Load(); unwritten != nil {
		o = newObject(unwritten.Vetted(), unwritten.Body, false)
	} else {
		// Before the file is read, since a sweep may remove it for a purge and then go past that.
		swept := s.disk.swept.Load()
		file, err := s.disk.Dir.Read(f.file())
		var head *Head
		if err == nil {
			head, err = decodeSaved(file.Head, s.disk.Now())
		}
		if err == nil && (head.Key() != f.key || head.ID() != f.entry.Key || head.Since > s.opts.Purges.Generation()) {
			err = fmt.Errorf("%w: it holds %s under another name", disk.ErrDamaged, head.Name)
		}
		if err != nil {
			s.giveUp(f, err)
			return nil
		}
		head.Since = max(head.Since, swept)
		if o = newObject(head, file.Body, false); file.Body == nil {
			o.extent = &file.Extent
		}
	}
	o.saved.Store(f)
	o.unread.Store(true)
	return o
}

// decodeSaved reads what [Head.encode] wrote. The time for which the node was down is part
// of the object's age.
func decodeSaved(encoded []byte, now time.Time) (*Head, error) {
	r := wire.NewReader(encoded)
	since, born := r.Fixed(), time.Unix(0, int64(r.Fixed()))
	head := DecodeHead(r, now.Add(-max(now.Sub(born), 0)))
	if head.Since = since; r.Err() != nil {
		return nil, fmt.Errorf("%w: %w", disk.ErrDamaged, r.Err())
	}
	return head, nil
}

// giveUp drops a saved object whose file has failed, unless the process is to blame.
func (s *Store) giveUp(f *saved, err error) {
	if f.gone.Load() && errors.Is(err, os.ErrNotExist) {
		return
	}
	if !errors.Is(err, syscall.EMFILE) && !errors.Is(err, syscall.ENFILE) {
		s.mu.Lock()
		s.forget(f)
		s.mu.Unlock()
	}
	s.disk.Failed(err)
}

// reinstate offers memory what has been read from a file. It reports false if something
// newer has come meanwhile.
func (s *Store) reinstate(o *Object, f *saved) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for other := range s.chain(o.key) {
		if other.saved.Load() == f {
			return true // another request has just done it
		}
		if other.Name == o.Name && other.Variant.Replaces(o.Variant) {
			s.forget(f)
		}
	}
	if f.gone.Load() {
		return false
	}
	s.link(o)
	s.evictor.Add(&o.entry)
	s.fitSummary()
	return true
}

// Open returns an object's response, which the caller must close. It reports false, and
// drops the object, if its body was in a file that can no longer be read.
func (s *Store) Open(o *Object) (r message.Response, _ bool) {
	r = message.Response{Status: o.Status, Header: o.Header, Length: o.Length(), Bytes: o.Body}
	if o.extent == nil {
		return r, true
	}
	f := o.saved.Load()
	file, err := s.disk.Dir.OpenBody(f.file(), *o.extent, !f.verified.Load())
	if err != nil {
		s.giveUp(f, err)
		s.evict(o)
		return r, false
	}
	f.verified.Store(true)
	r.Stream = newFileBody(file, o.extent.Offset, o.extent.Length, func(cut bool) {
		if _ = file.Close(); cut { // it was only read
			s.giveUp(f, fmt.Errorf("%s: %w", file.Name(), disk.ErrDamaged))
			s.evict(o)
		}
	})
	return r, true
}
