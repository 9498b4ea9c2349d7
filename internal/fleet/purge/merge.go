package purge

import (
	"math"
	"time"
)

const (
	// pageSize bounds the entries in one message.
	pageSize = 1 << 20

	// A node of the first release holds this many bytes of entries, by its own reckoning of their size.
	firstReleaseSize, firstReleaseOverhead = 6 << 20, 250
)

// Hello returns the message that opens an exchange with a peer.
func (l *Log) Hello() Sync {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.hello(l.opts.Now())
}

func (l *Log) hello(now time.Time) Sync {
	s := Sync{Vector: l.State().Vector, retired: l.horizon.Position, retiredFor: ageOf(l.horizon.at, now)}
	for _, i := range l.issuers {
		if i.applied > i.whole {
			s.resume = append(s.resume, Position{i.id, i.applied})
		}
	}
	return s
}

// Answer returns the message for a peer that has sent theirs, with the next page of what it lacks.
func (l *Log) Answer(theirs Sync) Sync {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.answer(theirs, l.issuers)
}

// News is Answer with only this node's own entries. It suits a peer that may have got others since.
func (l *Log) News(theirs Sync) Sync {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.self == nil {
		return l.answer(theirs, nil)
	}
	return l.answer(theirs, []*issuer{l.self})
}

func (l *Log) answer(theirs Sync, issuers []*issuer) Sync {
	now := l.opts.Now()
	s, room, droppedUpTo := l.hello(now), pageSize, time.Time{}
	if theirs.FirstRelease {
		room, droppedUpTo = firstReleaseSize, l.droppedByFirstRelease(theirs.Vector, now)
	}
	for _, i := range issuers {
		have := max(theirs.Vector.sequenceOf(i.id), theirs.resume.sequenceOf(i.id))
		switch {
		case have >= i.applied, have == 0 && i.active.Before(droppedUpTo):
		case !theirs.FirstRelease:
			r := i.page(have, &room, now)
			s.runs, s.More = append(s.runs, r), s.More || r.last() < i.applied
		case i.whole == i.applied:
			s.runs = append(s.runs, i.unbrokenRun(have, &room, now))
		}
	}
	return s
}

func (i *issuer) runAfter(have uint64, now time.Time) run {
	return run{
		Position: Position{i.id, max(have, i.lost)}, lost: have < i.lost, owed: i.owed,
		silence: ageOf(i.active, now), lostFor: ageOf(time.UnixMilli(i.lostAt), now),
	}
}

// page returns the entries after have, as far as there is room.
func (i *issuer) page(have uint64, room *int, now time.Time) run {
	const overhead = 32
	r := i.runAfter(have, now)
	for e := range i.entries.after(r.Sequence) {
		if *room <= 0 {
			break
		}
		r.entries = append(r.entries, sentEntry{e.Rule, e.sequence, ageOf(time.UnixMilli(e.at), now)})
		*room -= overhead + len(e.Value)
	}
	return r
}

// unbrokenRun is page for a node of the first release, which knows neither pages nor gaps. The
// entry after a gap is repeated to fill it. If that node could not hold them all, it is sent none.
func (i *issuer) unbrokenRun(have uint64, room *int, now time.Time) run {
	r, left := i.runAfter(have, now), *room
	for e := range i.entries.after(r.Sequence) {
		for r.last() < e.sequence && left >= 0 {
			r.entries = append(r.entries, sentEntry{e.Rule, r.last() + 1, ageOf(time.UnixMilli(e.at), now)})
			left -= firstReleaseOverhead + len(e.Value)
		}
		if left < 0 {
			r.Sequence, r.lost, r.lostFor, r.entries = i.applied, true, r.silence, nil
			return r
		}
	}
	*room = left
	return r
}

func ageOf(t, now time.Time) time.Duration { return max(now.Sub(t), 0) }

// Merge applies what a peer has sent, and reports whether any of it was new.
func (l *Log) Merge(s Sync) (progress bool) {
	c := l.begin()
	defer l.end(c)
	l.adoptHorizon(c, s)
	l.acceptLosses(c, s.runs)
	for _, r := range s.runs {
		// A run that would leave a gap is skipped. The sender sees the gap in the answer, and fills it.
		if i := l.continuedBy(r, c.now); i != nil && r.Sequence <= i.applied {
			l.applyRun(c, i, r)
		}
	}
	return c.applied != nil
}

// continuedBy returns the issuer of which a run has news, or nil.
func (l *Log) continuedBy(r run, now time.Time) *issuer {
	at, known := l.find(r.Issuer)
	switch {
	case known && r.last() > l.issuers[at].applied:
		return l.issuers[at]
	case known, r.last() == 0, r.Sequence > 0 && !r.lost, !now.Add(-r.silence).After(l.horizon.at):
		return nil
	}
	return l.issuerOf(r.Issuer)
}

// acceptLosses skips the entries that this node lacks and the sender no longer has.
func (l *Log) acceptLosses(c *change, runs []run) {
	latest, generation := int64(math.MinInt64), l.generation+1
	for _, r := range runs {
		if i := l.continuedBy(r, c.now); i != nil && r.lost && r.Sequence > i.applied {
			// The issuer's entries may not have been swept yet, so they move to the local series,
			// where the journal keeps them.
			l.local.entries, i.entries = append(l.local.entries, i.entries...), nil
			i.lost, i.lostGeneration, i.lostAt = r.Sequence, generation, c.now.Add(-r.lostFor).UnixMilli()
			i.applied, latest = r.Sequence, max(latest, i.lostAt)
			l.noteRun(c, i, r)
		}
	}
	if latest > math.MinInt64 {
		l.doubt(c, latest, MissedPurges)
	}
}

func (l *Log) applyRun(c *change, i *issuer, r run) {
	for _, e := range r.entries {
		if e.sequence > i.applied {
			l.apply(c, i, entry{Rule: e.Rule, sequence: e.sequence, at: c.now.Add(-e.age).UnixMilli()})
		}
	}
	l.noteRun(c, i, r)
}

func (l *Log) noteRun(c *change, i *issuer, r run) {
	i.active, i.owed = c.now.Add(-r.silence), max(i.owed, r.owed)
	if i.applied >= i.owed {
		i.whole = i.applied
	}
	l.journal.noteIssuer(i)
}
