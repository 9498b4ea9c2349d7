package purge

import (
	"cmp"
	"slices"
	"time"
)

// indexGrace is how long the index keeps what the sweeps have passed, for fetches in flight.
const indexGrace = time.Minute

// Needs say which entries are still of use.
type Needs struct {
	// Swept is a generation as of which all of this node's objects have been checked.
	Swept uint64
	// Confirmed is a generation up to which every member, absent or not, has all entries.
	Confirmed uint64
}

// Backlog is how far the sweeps are behind the purges.
type Backlog uint8

// The sizes of a backlog.
const (
	NoBacklog Backlog = iota
	SweepDue          // a sweep would let the index shrink
	Overdue           // new purges should wait for one
)

// Backlog returns how far behind the sweeps are, if they have checked every object up to the
// generation swept.
func (l *Log) Backlog(swept uint64) Backlog {
	switch weight := l.index.weightAfter(swept); {
	case weight > l.opts.Size/8:
		return Overdue
	case weight > l.opts.Size/32:
		return SweepDue
	}
	return NoBacklog
}

// Trim drops what is no longer needed, and keeps the log within its size. Calls must not overlap.
//
// The log keeps up to 1/32 of its size in entries that no member is known to need. When it is over its
// whole size, the oldest entries go even if some member lacks them.
func (l *Log) Trim(needs Needs) {
	now, overrun := l.opts.Now(), false
	floor := l.index.forget(func(c *chunk, weight int) bool {
		if c.last <= needs.Swept {
			return weight > l.opts.Size/8 || now.Sub(c.filled) > indexGrace
		}
		// Up to a page can come at once, however small the log is.
		tooFar := weight > l.opts.Size/2+pageSize
		overrun = overrun || tooFar
		return tooFar
	})
	if overrun {
		l.hooks.Lost(SweepOverrun)
	}
	l.dropRepeats()

	l.mu.Lock()
	defer l.mu.Unlock()
	l.dropOldest(l.opts.Size/32, min(floor, needs.Confirmed))
	l.dropOldest(l.opts.Size, floor)
	l.retire(needs.Confirmed, now)
}

// dropRepeats leaves each issuer with its latest entry for each rule. One issuer's entry cannot
// stand for another's, since nothing says which of them came first.
func (l *Log) dropRepeats() {
	l.mu.Lock()
	due := l.grown > max(l.size/2, l.opts.Size/128) || (l.size > l.opts.Size && l.grown > l.opts.Size/8)
	if !due {
		l.mu.Unlock()
		return
	}
	l.grown = 0
	issuers := slices.Clone(l.issuers)
	l.mu.Unlock()

	for _, i := range issuers {
		l.dropRepeatsOf(i)
	}
}

// dropRepeatsOf drops the repeated entries from an issuer's full blocks. It filters them without the
// lock, and discards the result if the issuer has been retired or has lost entries meanwhile.
func (l *Log) dropRepeatsOf(i *issuer) {
	l.mu.Lock()
	full, lost := slices.Clone(i.entries[:max(len(i.entries)-1, 0)]), i.lost
	l.mu.Unlock()
	kept := full.withoutRepeats(l.blockSize())
	saved := full.size() - kept.size()
	if saved <= 0 {
		return
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	if at, found := l.find(i.id); found && l.issuers[at] == i && i.lost == lost {
		i.entries, i.owed = append(kept, i.entries[len(full):]...), max(i.owed, full[len(full)-1].sequence)
		l.size -= saved
	}
}

// dropOldest shrinks the log to size by dropping the oldest blocks of any issuer, but none with an
// entry after the generation upTo. It does nothing until the log is a sixteenth over size.
func (l *Log) dropOldest(size int, upTo uint64) {
	if l.size <= size+size/16 {
		return
	}
	issuers := append(slices.Clip(l.issuers), &l.local)
	var blocks []block
	for _, i := range issuers {
		for _, b := range i.entries {
			if b.generation <= upTo {
				blocks = append(blocks, b)
			}
		}
	}
	slices.SortFunc(blocks, func(a, b block) int { return cmp.Compare(a.generation, b.generation) })
	var last uint64
	for _, b := range blocks {
		if l.size > size {
			l.size, last = l.size-b.size(), b.generation
		}
	}
	l.trimmedTo = max(l.trimmedTo, last)
	for _, i := range issuers {
		i.entries = slices.DeleteFunc(i.entries, func(b block) bool {
			if b.generation <= last && b.sequence > i.lost {
				i.lost, i.lostGeneration, i.lostAt = b.sequence, b.generation, b.at
			}
			return b.generation <= last
		})
	}
}
