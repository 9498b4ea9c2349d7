package store

import (
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/purge"
)

// applyPurges applies to o the purges since it was last checked. It returns o, the stale
// copy that has taken its place, or nil.
func (s *Store) applyPurges(o *Object) *Object {
	if o.checked.Load() == s.opts.Purges.Generation() {
		return o
	}
	return s.applyNewPurges(o)
}

func (s *Store) applyNewPurges(o *Object) *Object {
	generation := s.opts.Purges.Generation()
	verdict := o.verdictSince(s.opts.Purges, o.checked.Load())
	switch {
	case verdict.Gone, !verdict.Stale.IsZero() && o.hot: // the owner has the stale copy to serve
		s.Remove(o)
		return nil
	case verdict.Stale.IsZero() || !o.Freshness.Fresh(verdict.Stale):
		o.checked.Store(generation)
		return o
	}
	head := o.expired(verdict.Stale)
	head.PurgeGeneration = generation
	stale := newObject(head, o.Body, false)
	stale.diskBody = o.diskBody
	stale.onDisk.Store(o.onDisk.Load()) // the file is checked against purges whenever it is read
	s.put(stale, o)
	return stale
}

// ApplyPurges returns h as the purges since its PurgeGeneration leave it: h itself, a stale
// copy, or nil.
func (h *Head) ApplyPurges(log *purge.Log) *Head {
	if h.PurgeGeneration == log.Generation() {
		return h
	}
	switch verdict := h.Verdict(log); {
	case verdict.Gone:
		return nil
	case !verdict.Stale.IsZero() && h.Freshness.Lifetime > 0:
		return h.expired(verdict.Stale)
	}
	return h
}

// Verdict returns what the purges since its PurgeGeneration have done to h.
func (h *Head) Verdict(log *purge.Log) purge.Verdict { return h.verdictSince(log, h.PurgeGeneration) }

func (h *Head) verdictSince(log *purge.Log, generation uint64) purge.Verdict {
	verdict := log.Check(h.Name, h.Header, generation)
	if isSegment(h.Name) { // a soft purge has its manifest revalidated instead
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
