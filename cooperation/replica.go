package cooperation

import (
	"slices"
	"sync"

	"github.com/bits-and-blooms/bloom/v3"

	"github.com/cairnproxy/cairn/internal/base/wire"
)

// update moves a copy of a summary to the sequence to. It is a snapshot if it has
// words. Otherwise it applies to a copy at from or later, and each change is a
// bit's position, doubled, plus its value at to, so applying it twice is harmless.
type update struct {
	from, to uint64
	changes  []uint32
	words    []uint64
}

func (u update) encode(w *wire.Writer) {
	w.Uint(u.from)
	w.Uint(u.to)
	// The changes are sorted in a copy, because Compact leaves zeros behind, and a zero means to clear bit 0.
	changes := slices.Compact(slices.Sorted(slices.Values(u.changes)))
	w.Count(len(changes))
	var previous uint32
	for _, change := range changes {
		w.Uint(uint64(change - previous))
		previous = change
	}
	w.Count(len(u.words))
	for _, word := range u.words {
		w.Fixed(word)
	}
}

func decodeUpdate(r *wire.Reader) update {
	u := update{from: r.Uint(), to: r.Uint()}
	var change uint32
	for range r.Count(1) {
		change += uint32(r.Uint())
		u.changes = append(u.changes, change)
	}
	words := r.Count(8)
	r.Require(words <= maxSummaryWords && u.from <= u.to)
	if r.Err() == nil && words > 0 {
		u.words = make([]uint64, words)
		for i := range u.words {
			u.words[i] = r.Fixed()
		}
	}
	return u
}

// replica is this node's copy of one peer's summary. A peer that restarts gets a new one.
type replica struct {
	epoch uint64

	mu       sync.RWMutex
	sequence uint64
	words    []uint64
	filter   *bloom.BloomFilter // over words; nil until the first snapshot
	behind   bool               // a pull is due
	pulling  bool
	tried    bool // a pull has ended, well or badly
}

// apply updates the replica, or marks it as behind if earlier changes are missing. It returns the
// number of changes by which the replica has advanced, or 0 for its first snapshot.
func (r *replica) apply(u update) (advance uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	before, isFirst := r.sequence, r.filter == nil
	switch {
	case r.filter != nil && u.to <= r.sequence:
	case u.words != nil:
		r.words, r.filter, r.sequence = u.words, filterOf(u.words), u.to
	case r.filter == nil || u.from > r.sequence:
		r.behind = true
	default:
		for _, change := range u.changes {
			if bit := change >> 1; int(bit/64) < len(r.words) {
				r.words[bit/64] = r.words[bit/64]&^(1<<(bit%64)) | uint64(change&1)<<(bit%64)
			}
		}
		r.sequence = u.to
	}
	if isFirst {
		return 0
	}
	return r.sequence - before
}

// mayHold tests a key's locations. Until the first pull has ended, the peer may
// hold anything.
func (r *replica) mayHold(locations []uint64) bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if r.filter == nil {
		return !r.tried
	}
	return r.filter.TestLocations(locations)
}

func (r *replica) reached() (sequence uint64) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.sequence
}

func (r *replica) markBehind() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.behind = true
}

// beginPull claims the pull that is due, if one is and none is under way.
func (r *replica) beginPull() (sequence uint64, claimed bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.behind || r.pulling {
		return 0, false
	}
	r.behind, r.pulling = false, true
	return r.sequence, true
}

func (r *replica) endPull(ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pulling, r.tried, r.behind = false, true, r.behind || !ok
}

func (r *replica) settled() bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.tried
}
