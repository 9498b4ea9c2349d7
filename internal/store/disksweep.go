package store

import (
	"context"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// SweptDisk returns a generation of the purge log as of which every file is good.
func (s *Store) SweptDisk() uint64 { return s.disk.swept.Load() }

// RegrowDisk lets the disk tier try again to reach its size, after the disk was full.
func (s *Store) RegrowDisk() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.resizeDisk(s.disk.Budget)
}

// SweepDisk reads the head of every file, and removes those that are purged. If none is
// left that a purge covers, files need never again be checked against the purges so far.
// With urgent it sees to that, and removes those that were only made stale.
func (s *Store) SweepDisk(ctx context.Context, urgent bool) {
	d := s.disk
	for shard := range disk.Shards {
		s.list(shard)
	}
	// Whatever is saved from now on is checked as it is written.
	generation, clean := s.opts.Purges.Generation(), true
	began := time.Now()
	for i, f := range s.allSaved() {
		if o := s.read(f); o == nil {
			clean = clean && f.gone.Load()
		} else if verdict := s.verdict(&o.Head, o.Since); verdict.Gone || (urgent && !verdict.Stale.IsZero()) {
			s.mu.Lock()
			s.forget(f)
			s.mu.Unlock()
		} else {
			clean = clean && verdict.Stale.IsZero()
		}
		if i%256 == 255 {
			rest := time.Since(began)
			if urgent {
				rest = 0
			}
			if !tasks.Sleep(ctx, rest) || ctx.Err() != nil {
				return
			}
			began = time.Now()
		}
	}

	if s.removeDoomed(); clean {
		d.swept.Store(generation)
	}
	if clean && !d.stuck.Load() && !d.unlisted.Load() && d.Dir.Sync() == nil {
		d.Dir.Journal.Change(func(state *disk.State) { state.Swept = generation })
		s.opts.Purges.Flush()
	}
}

func (s *Store) allSaved() []*saved {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := make([]*saved, 0, s.disk.evictor.Len())
	for _, f := range s.disk.index {
		for ; f != nil; f = f.next {
			all = append(all, f)
		}
	}
	return all
}
