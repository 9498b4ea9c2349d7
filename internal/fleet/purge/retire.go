package purge

import (
	"slices"
	"time"
)

// Vectors have a position for each issuer, and travel often. So issuers that have long been silent
// are retired, by the whole fleet: one node moves its horizon, and the others adopt that.
const (
	usualIssuers = 256
	maxIssuers   = 16 << 10 // while some member may lack their entries
	leastSilence = time.Hour

	// A node of the first release knows no horizon, and drops issuers by these limits.
	firstReleaseIssuers, firstReleaseSilence = 2048, 30 * 24 * time.Hour
)

// horizon says that the issuers which have been silent since some time are retired.
type horizon struct {
	Position // of the last of them; a node that lacks it has missed purges
	at       time.Time
}

// retire moves the horizon if there are too many issuers. Every member has the entries up to confirmed.
func (l *Log) retire(confirmed uint64, now time.Time) {
	if len(l.issuers) <= usualIssuers+usualIssuers/4 {
		return
	}
	oldest := slices.SortedFunc(slices.Values(l.issuers), func(a, b *issuer) int { return a.active.Compare(b.active) })
	most := slices.IndexFunc(oldest[:len(oldest)-usualIssuers+1], func(i *issuer) bool {
		return now.Sub(i.active) < leastSilence || i.lastGeneration() > confirmed
	})
	switch {
	case len(oldest) > maxIssuers:
		most = max(most, len(oldest)-maxIssuers*3/4)
	case most < 0:
		most = len(oldest) - usualIssuers
	case most < usualIssuers/4:
		return
	}

	// Nodes differ a little on when each was last active, so the horizon goes into the widest gap.
	gap := func(count int) time.Duration { return oldest[count].active.Sub(oldest[count-1].active) }
	count := most
	for other := most - usualIssuers/8; other < most; other++ {
		if gap(other) > gap(count) {
			count = other
		}
	}
	last := oldest[count-1]
	l.moveHorizon(horizon{Position{last.id, last.applied}, last.active.Add(gap(count) / 2)}, nil)
}

func (i *issuer) lastGeneration() uint64 {
	if len(i.entries) == 0 {
		return i.lostGeneration
	}
	return i.entries[len(i.entries)-1].generation
}

func (l *Log) adoptHorizon(c *change, s Sync) {
	theirs := horizon{s.retired, c.now.Add(-s.retiredFor)}
	if theirs.Sequence == 0 || theirs.Position == l.horizon.Position || !theirs.at.After(l.horizon.at) {
		return
	}
	if !l.State().Vector.Reaches(theirs.Position) {
		l.doubt(c, theirs.at.UnixMilli(), MissedPurges)
	}
	l.moveHorizon(theirs, s.Vector)
}

// moveHorizon retires the issuers behind h, but for those that a peer has heard from since.
func (l *Log) moveHorizon(h horizon, heard Vector) {
	l.horizon = h
	l.issuers = slices.DeleteFunc(l.issuers, func(i *issuer) bool {
		if heard.sequenceOf(i.id) > 0 && !i.active.After(h.at) {
			i.active = h.at.Add(time.Second)
		}
		if i.active.After(h.at) {
			return false
		}
		l.local.entries = append(l.local.entries, i.entries...)
		if i == l.self {
			l.self = nil
		}
		return true
	})
	l.journal.startAfresh()
	l.publish()
}

// mayBeRetired reports whether some node may soon drop an issuer, which must then issue no more.
func (l *Log) mayBeRetired(i *issuer, now time.Time) bool {
	silence := now.Sub(i.active)
	if silence < leastSilence/2 {
		return false
	}
	newer := 0
	for _, other := range l.issuers {
		if other.active.After(i.active) {
			newer++
		}
	}
	return newer > usualIssuers/2 || silence > firstReleaseSilence/2
}

// droppedByFirstRelease returns the time before which an issuer that a vector lacks may have been
// dropped, and not missed, if that is the vector of a node of the first release.
func (l *Log) droppedByFirstRelease(theirs Vector, now time.Time) time.Time {
	if len(theirs) != firstReleaseIssuers {
		return now.Add(clockMargin - firstReleaseSilence)
	}
	oldest := now.Add(-leastSilence)
	for _, i := range l.issuers {
		if i.active.Before(oldest) && theirs.sequenceOf(i.id) > 0 {
			oldest = i.active
		}
	}
	return oldest.Add(clockMargin)
}
