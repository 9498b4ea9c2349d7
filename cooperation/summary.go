package cooperation

import (
	"encoding/binary"
	"iter"
	"math"
	"slices"
	"sync"

	"github.com/bits-and-blooms/bloom/v3"
)

const (
	// With 14 bits a key and 7 hashes, a full filter is wrong once in 700 times.
	bitsPerKey = 14
	hashCount  = 7

	minSummaryWords = 1 << 8
	maxSummaryWords = 1 << 20 // 8 MiB, full at 4.8 million keys

	counterMax = 15 // a counter that reaches this is never lowered, since its true count is lost
)

// Summary is a counting Bloom filter of the keys that a node holds. Peers get
// only the bits, as a snapshot or as the changes since one. The counters stay
// here, and are what lets a key be taken out again.
//
// It is safe for concurrent use.
type Summary struct {
	mu       sync.Mutex
	words    []uint64
	counters []byte // two to a byte
	keys     int

	// sequence counts changed bits. journal is a ring of their positions, of which
	// those from oldest on are still there.
	sequence, oldest uint64
	journal          []uint32
}

// NewSummary returns an empty summary.
func NewSummary() *Summary {
	s := &Summary{}
	s.reset(minSummaryWords)
	return s
}

// Add counts key in. A key may be added more than once.
func (s *Summary) Add(key uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.count(key, +1)
}

// Remove undoes one Add of key.
func (s *Summary) Remove(key uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.count(key, -1)
}

// MayHold reports false only if key is not in the summary.
func (s *Summary) MayHold(key uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return filterOf(s.words).TestLocations(locations(key))
}

// Fit rebuilds the filter at another size if it has grown crowded or sparse, and
// otherwise costs next to nothing. keys must yield what has been added and not
// removed, and must not call the summary.
func (s *Summary) Fit(keys iter.Seq[uint64]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	size, needed := len(s.words), s.keys*bitsPerKey/64
	for needed > size && size < maxSummaryWords {
		size *= 2
	}
	for needed < size/8 && size > minSummaryWords {
		size /= 2
	}
	if size == len(s.words) {
		return
	}
	s.reset(size)
	for key := range keys {
		s.count(key, +1)
	}
	s.oldest = s.sequence
}

func (s *Summary) reset(words int) {
	s.words, s.counters, s.keys = make([]uint64, words), make([]byte, words*64/2), 0
	// Past two changes a word, the snapshot is the shorter message.
	s.journal = make([]uint32, 2*words)
	s.sequence++
	s.oldest = s.sequence
}

func (s *Summary) count(key uint64, step int) {
	s.keys += step
	for _, location := range locations(key) {
		bit := location % uint64(len(s.words)*64)
		pair, shift := &s.counters[bit/2], bit%2*4
		before := int(*pair >> shift & counterMax)
		after := before + step
		if before == counterMax || after < 0 {
			continue
		}
		*pair ^= byte(before^after) << shift
		if before == 0 || after == 0 {
			s.words[bit/64] ^= 1 << (bit % 64)
			s.journal[s.sequence%uint64(len(s.journal))] = uint32(bit)
			s.sequence++
		}
	}
}

// since returns what brings a copy at the given sequence up to date, or false if
// the journal no longer reaches back that far or has more than limit changes.
func (s *Summary) since(sequence uint64, limit int) (update, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	u := update{from: sequence, to: s.sequence}
	if sequence < s.oldest || sequence > s.sequence || s.sequence-sequence > uint64(min(max(limit, 0), len(s.journal))) {
		return update{from: u.to, to: u.to}, false
	}
	for i := sequence; i < s.sequence; i++ {
		bit := s.journal[i%uint64(len(s.journal))]
		u.changes = append(u.changes, bit<<1|uint32(s.words[bit/64]>>(bit%64)&1))
	}
	return u, true
}

// updateFrom returns the changes since sequence if it can, and otherwise a snapshot.
func (s *Summary) updateFrom(sequence uint64) update {
	if u, inJournal := s.since(sequence, math.MaxInt); inJournal {
		return u
	}
	return s.snapshot()
}

func (s *Summary) snapshot() update {
	s.mu.Lock()
	defer s.mu.Unlock()
	return update{to: s.sequence, words: slices.Clone(s.words)}
}

// locations hashes a key once for filters of any size.
func locations(key uint64) []uint64 {
	var b [8]byte
	binary.LittleEndian.PutUint64(b[:], key)
	return bloom.Locations(b[:], hashCount)
}

// filterOf wraps words without copying them. The library's own decoders trust
// their input, so filters from peers are made only this way.
func filterOf(words []uint64) *bloom.BloomFilter {
	return bloom.FromWithM(words, uint(len(words)*64), hashCount)
}
