package advice

import (
	"math"
	"slices"
	"time"
)

// ledger remembers the names that have been stored, and when their objects expire, for far more
// names than the cache holds. Each bucket drops its oldest. Hashes are cut to 32 bits, and the rare
// name that is taken for another is only given a wrong reason.
type ledger struct{ buckets [][4]ledgerEntry }

type ledgerEntry struct {
	tag    uint32 // 0 in an empty place
	expiry uint32 // in Unix seconds
}

// newLedger returns a ledger for a tier of the given budget. It takes under 1% of that in memory, but
// at least 1 MiB.
func newLedger(budget int64, isDisk bool) *ledger {
	names := budget >> 10
	if isDisk {
		names = budget >> 15
	}
	return &ledger{make([][4]ledgerEntry, min(max(names, 128<<10), 4<<20)/4)}
}

func (l *ledger) find(hash uint64) (bucket []ledgerEntry, tag uint32, i int) {
	bucket, tag = l.buckets[(hash>>32)%uint64(len(l.buckets))][:], max(uint32(hash), 1)
	return bucket, tag, slices.IndexFunc(bucket, func(e ledgerEntry) bool { return e.tag == tag })
}

func (l *ledger) note(hash uint64, expiry time.Time) {
	bucket, tag, i := l.find(hash)
	if i < 0 {
		i = len(bucket) - 1
	}
	copy(bucket[1:i+1], bucket[:i])
	bucket[0] = ledgerEntry{tag, uint32(min(max(expiry.Unix(), 0), math.MaxUint32))}
}

func (l *ledger) expiry(hash uint64) (_ time.Time, seen bool) {
	bucket, _, i := l.find(hash)
	if i < 0 {
		return time.Time{}, false
	}
	return time.Unix(int64(bucket[i].expiry), 0), true
}

// take reports whether a hash was noted, and forgets it.
func (l *ledger) take(hash uint64) bool {
	bucket, _, i := l.find(hash)
	if i >= 0 {
		copy(bucket[i:], bucket[i+1:])
		bucket[len(bucket)-1] = ledgerEntry{}
	}
	return i >= 0
}
