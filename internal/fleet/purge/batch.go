package purge

import (
	"encoding/binary"
	"slices"
	"strings"
)

// A batch is one rule that purges many URLs, each by a fingerprint of its key. It takes the form
// of a tag that no response can have, so that nodes of the first release pass it on unharmed.
const (
	batchMark       = "\n"
	fingerprintSize = 5

	// MaxBatch is the most keys that a batch should have.
	MaxBatch = 16 << 10
)

// Batch returns the rule that purges the resources with these keys.
func Batch(keys []uint64) Rule {
	value := []byte(batchMark)
	for _, key := range slices.Sorted(slices.Values(keys)) {
		fingerprint := fingerprintOf(key)
		value = append(value, fingerprint[:]...)
	}
	return Rule{Kind: Tag, Value: string(value)}
}

// IsBatch reports whether [Batch] has made r.
func (r Rule) IsBatch() bool { return r.Kind == Tag && strings.HasPrefix(r.Value, batchMark) }

func fingerprintOf(key uint64) [fingerprintSize]byte {
	var whole [8]byte
	binary.BigEndian.PutUint64(whole[:], key)
	return [fingerprintSize]byte(whole[:])
}

// fingerprints yields the fingerprints in a batch.
func (r Rule) fingerprints(yield func(string) bool) {
	for rest := r.Value[len(batchMark):]; len(rest) >= fingerprintSize; rest = rest[fingerprintSize:] {
		if !yield(rest[:fingerprintSize]) {
			return
		}
	}
}

// filter returns the batch of the fingerprints that keep accepts.
func (r Rule) filter(keep func(fingerprint string) bool) Rule {
	value := []byte(batchMark)
	for fingerprint := range r.fingerprints {
		if keep(fingerprint) {
			value = append(value, fingerprint...)
		}
	}
	r.Value = string(value)
	return r
}
