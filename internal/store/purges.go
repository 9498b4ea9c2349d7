package store

import (
	"strings"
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
	head := o.applySince(s.opts.Purges, o.checked.Load())
	switch {
	case head == &o.Head:
		o.checked.Store(generation)
		return o
	case head == nil, o.hot: // the owner has any stale copy to serve
		if !o.hot && s.opts.OnPurged != nil {
			s.opts.OnPurged(o)
		}
		s.Remove(o)
		return nil
	}
	head.PurgeGeneration = generation
	stale := o.withHead(head)
	s.put(stale, o)
	return stale
}

// ApplyPurges returns h as the purges since its PurgeGeneration leave it: h itself, a stale
// copy, or nil.
func (h *Head) ApplyPurges(log *purge.Log) *Head {
	if h.PurgeGeneration == log.Generation() {
		return h
	}
	return h.applySince(log, h.PurgeGeneration)
}

func (h *Head) applySince(log *purge.Log, generation uint64) *Head {
	verdict := log.Check(purge.Object{Name: h.Name, Header: h.Header, Born: h.Freshness.Born}, generation)
	switch {
	case verdict == purge.Verdict{}:
		return h
	case verdict.Gone:
		return nil
	case isSegment(h.Name): // it is of one version, and its manifest is revalidated instead
		return h
	case verdict.InDoubt && strings.HasPrefix(h.Header.Get("ETag"), `"`):
		return h.needingValidation()
	case verdict.InDoubt:
		return nil
	case h.Freshness.Lifetime > 0:
		return h.expired(verdict.Stale)
	}
	return h
}

// needingValidation returns a copy of h that is of no use until the origin has confirmed it.
func (h *Head) needingValidation() *Head {
	stale := h.expired(h.Freshness.Born)
	stale.Freshness.WhileRevalidate, stale.Freshness.IfError, stale.Freshness.MayGoStale = 0, 0, false
	return stale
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
