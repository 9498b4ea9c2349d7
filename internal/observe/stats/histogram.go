package stats

import (
	"time"

	"github.com/puzpuzpuz/xsync/v4"
)

const firstBound = 64 * time.Microsecond

// Histogram counts durations. Its bounds start at firstBound and grow fourfold.
type Histogram struct {
	buckets [11]*xsync.Counter // the last has no bound
	sum     *xsync.Counter     // nanoseconds
}

func newHistogram() *Histogram {
	h := &Histogram{sum: xsync.NewCounter()}
	fill(h.buckets[:], xsync.NewCounter)
	return h
}

func (h *Histogram) observe(d time.Duration) {
	bucket := 0
	for bound := firstBound; d > bound && bucket < len(h.buckets)-1; bound *= 4 {
		bucket++
	}
	h.buckets[bucket].Inc()
	h.sum.Add(int64(d))
}

// Count returns the number of durations.
func (h *Histogram) Count() (total int64) {
	for _, bucket := range h.buckets {
		total += bucket.Value()
	}
	return total
}

// Snapshot returns the number and sum of the durations, and how many were within each bound.
// Times are in seconds.
func (h *Histogram) Snapshot() (count uint64, sum float64, within map[float64]uint64) {
	within = map[float64]uint64{}
	for i, bucket := range h.buckets {
		count += uint64(bucket.Value())
		if i < len(h.buckets)-1 {
			within[(firstBound << (2 * i)).Seconds()] = count
		}
	}
	return count, time.Duration(h.sum.Value()).Seconds(), within
}
