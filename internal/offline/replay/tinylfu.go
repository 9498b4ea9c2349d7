package replay

import (
	"iter"

	"github.com/dgraph-io/ristretto/v2"
)

// Ristretto wants ten counters for each object that fits, and to be told before
// it starts. How many fit is judged from the mean size of the first requests.
const (
	countersPerObject = 10
	minCounters       = 1 << 10
	maxCounters       = 1 << 25
	sizingRequests    = 1000
)

// runTinyLFU drives ristretto, and lets it finish each insert before the next request.
func runTinyLFU(capacity int64, requests iter.Seq[Request]) Result {
	if capacity <= 0 {
		return tally(requests, func(Request) bool { return false })
	}
	next, stop := iter.Pull(requests)
	defer stop()
	var first []Request
	var bytes float64
	for r, ok := next(); ok; r, ok = next() {
		bytes += float64(r.Size)
		first = append(first, r)
		if len(first) == sizingRequests {
			break
		}
	}
	objects := float64(capacity) * float64(len(first)) / max(bytes, 1)
	cache, err := ristretto.NewCache(&ristretto.Config[uint64, struct{}]{
		NumCounters:        int64(min(max(objects*countersPerObject, minCounters), maxCounters)),
		MaxCost:            capacity,
		BufferItems:        64,
		IgnoreInternalCost: true,
	})
	if err != nil {
		panic(err) // it refuses only settings that are not positive
	}
	defer cache.Close()

	return tally(resume(first, next), func(r Request) bool {
		_, hit := cache.Get(r.Key)
		if !hit {
			cache.Set(r.Key, struct{}{}, r.Size)
			cache.Wait()
		}
		return hit
	})
}

// resume yields the requests that were read ahead, and then the rest.
func resume(first []Request, next func() (Request, bool)) iter.Seq[Request] {
	return func(yield func(Request) bool) {
		for _, r := range first {
			if !yield(r) {
				return
			}
		}
		for r, ok := next(); ok; r, ok = next() {
			if !yield(r) {
				return
			}
		}
	}
}
