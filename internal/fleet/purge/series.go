package purge

import (
	"hash/maphash"
	"iter"
	"slices"
	"sort"

	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// entry is a rule that has been applied.
type entry struct {
	Rule
	sequence, generation uint64
	at                   int64 // when it was issued, in Unix milliseconds by this node's clock
}

// encode writes e as it is held in memory, and in the journal.
func (e entry) encode(w *wire.Writer) {
	w.Uint(e.sequence)
	w.Uint(e.generation)
	w.Int(e.at)
	w.Byte(byte(e.Kind)<<1 | byte(softness(e.Soft)))
	w.Text(e.Value)
}

// decodeEntry returns an entry whose value lies in the reader's memory.
func decodeEntry(r *wire.Reader) entry {
	e := entry{sequence: r.Uint(), generation: r.Uint(), at: r.Int()}
	kind := r.Byte()
	e.Rule = Rule{Kind: Kind(kind >> 1), Soft: kind&1 == 1, Value: message.Borrow(r.Bytes())}
	return e
}

// series is the entries of one issuer, in order. They are packed into blocks, so that millions take
// little more than their text, and give the collector nothing to scan.
type series []block

// block is some entries. No byte of it ever changes, so a copy can be read without a lock.
type block struct {
	data wire.Writer
	// These are of its last entry.
	sequence, generation uint64
	at                   int64
}

const blockOverhead = 48

func (b block) size() int { return blockOverhead + len(b.data) }

func (b block) entries(yield func(entry) bool) {
	for r := wire.NewReader(b.data); r.More() && yield(decodeEntry(r)); {
	}
}

// append adds an entry, and returns by how much s has grown.
func (s *series) append(e entry, blockSize int) (grown int) {
	if n := len(*s); n == 0 || len((*s)[n-1].data) >= blockSize {
		if n > 0 {
			(*s)[n-1].data = slices.Clone((*s)[n-1].data) // without the spare room
		}
		*s, grown = append(*s, block{}), blockOverhead
	}
	b := &(*s)[len(*s)-1]
	before := len(b.data)
	e.encode(&b.data)
	b.sequence, b.generation, b.at = e.sequence, max(b.generation, e.generation), e.at
	return grown + len(b.data) - before
}

// after yields the entries that follow a sequence number.
func (s series) after(sequence uint64) iter.Seq[entry] {
	return func(yield func(entry) bool) {
		for _, b := range s[sort.Search(len(s), func(i int) bool { return s[i].sequence > sequence }):] {
			for e := range b.entries {
				if e.sequence > sequence && !yield(e) {
					return
				}
			}
		}
	}
}

func (s series) size() (bytes int) {
	for _, b := range s {
		bytes += b.size()
	}
	return bytes
}

// maxRemembered bounds the memory of withoutRepeats, to some 30 MB.
const maxRemembered = 1 << 20

// withoutRepeats returns s with only the latest entry for each rule, and for each key of its batches.
func (s series) withoutRepeats(blockSize int) (kept series) {
	seed, seen := maphash.MakeSeed(), map[uint64]struct{}{}
	isLatest := func(kind Kind, soft bool, value string) bool {
		key := keyOf(kind, soft, maphash.String(seed, value))
		_, repeated := seen[key]
		if len(seen) < maxRemembered {
			seen[key] = struct{}{}
		}
		return !repeated
	}

	filtered := make(series, len(s))
	var entries []entry
	for i, b := range slices.Backward(s) {
		entries = slices.AppendSeq(entries[:0], b.entries)
		for j, e := range slices.Backward(entries) {
			if e.IsBatch() {
				entries[j].Rule = e.filter(func(fingerprint string) bool { return isLatest(byFingerprint, false, fingerprint) })
			} else if !isLatest(e.Kind, e.Soft, e.Value) {
				entries[j].Rule = Rule{}
			}
		}
		for _, e := range entries {
			// The last entry shows how far the series goes, so it stays even if it is an empty batch.
			if e.Kind != 0 && (e.Value != batchMark || e.sequence == s[len(s)-1].sequence) {
				e.encode(&filtered[i].data)
			}
		}
	}
	for i, b := range filtered {
		for e := range b.entries {
			kept.append(e, blockSize)
		}
		filtered[i] = block{}
	}
	return kept
}
