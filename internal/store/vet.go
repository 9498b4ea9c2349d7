package store

import (
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/purge"
)

// vet applies to o the purges since it was last checked. It returns o, the stale
// copy that has taken its place, or nil.
func (s *Store) vet(o *Object) *Object {
	if o.checked.Load() == s.opts.Purges.Generation() {
		return o
	}
	return s.check(o)
}

func (s *Store) check(o *Object) *Object {
	generation := s.opts.Purges.Generation()
	verdict := s.verdict(&o.Head, o.checked.Load())
	switch {
	case verdict.Gone, !verdict.Stale.IsZero() && o.hot: // the owner has the stale copy to serve
		s.Remove(o)
		return nil
	case verdict.Stale.IsZero() || !o.Freshness.Fresh(verdict.Stale):
		o.checked.Store(generation)
		return o
	}

	head := o.expired(verdict.Stale)
	head.Since = generation
	stale := newObject(head, o.Body, false)
	stale.extent = o.extent
	stale.saved.Store(o.saved.Load()) // the file is checked whenever it is read
	s.put(stale, o)
	return stale
}

// Vet returns h as the purges since h.Since leave it: h itself, a stale copy, or nil.
func (s *Store) Vet(h *Head) *Head {
	if h.Since == s.opts.Purges.Generation() {
		return h
	}
	switch verdict := s.verdict(h, h.Since); {
	case verdict.Gone:
		return nil
	case !verdict.Stale.IsZero() && h.Freshness.Lifetime > 0:
		return h.expired(verdict.Stale)
	}
	return h
}

// verdict spares segments a soft purge: their manifest is revalidated for them.
func (s *Store) verdict(h *Head, since uint64) purge.Verdict {
	verdict := s.opts.Purges.Check(h.Name, h.Header, since)
	if isSegment(h.Name) {
		verdict.Stale = time.Time{}
	}
	return verdict
}

// expired returns a copy of h whose lifetime ends no later than at.
func (h *Head) expired(at time.Time) *Head {
	stale := *h
	f := &stale.Freshness
	// A lifetime of zero would mean that requests cannot share its refresh.
	f.Born = f.Born.Add(-time.Nanosecond)
	f.Lifetime = min(f.Lifetime, max(f.Age(at), time.Nanosecond))
	return &stale
}
