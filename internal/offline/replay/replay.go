// Package replay counts the misses that an eviction policy would have on a trace.
//
// The cache starts empty, and its first misses count. Only the sizes in the trace
// use capacity. A request for a resident key is a hit whatever size it gives, and
// the object keeps the size and cost that it came in with: logs record the bytes
// sent, which differ for a 304 or a broken transfer of the same object.
package replay

import (
	"iter"
	"slices"

	"github.com/cairnproxy/cairn/eviction"
)

// Request is one line of a trace.
type Request struct {
	Key  uint64
	Size int64   // bytes; less than 1 counts as 1
	Cost float32 // of a miss, in any unit; zero counts as 1
}

// Options describe the cache.
type Options struct {
	Policy    Policy
	Capacity  int64 // bytes
	Objective eviction.Objective
	Seed      uint64
}

// Result sums all requests, and those that missed.
type Result struct {
	Requests, Misses, Bytes, MissedBytes int64
	Cost, MissedCost                     float64
}

// Run ranges over requests once. Its memory follows the number of objects that
// fit in the cache, except under [Belady], which holds the whole trace.
func Run(opts Options, requests iter.Seq[Request]) Result {
	requests = withDefaults(requests)
	switch opts.Policy {
	case Belady:
		trace := slices.Collect(requests)
		return tally(slices.Values(trace), newBelady(opts.Capacity, trace).request)
	case TinyLFU:
		return runTinyLFU(opts.Capacity, requests)
	default:
		return tally(requests, newIndex(opts).request)
	}
}

func withDefaults(requests iter.Seq[Request]) iter.Seq[Request] {
	return func(yield func(Request) bool) {
		for r := range requests {
			r.Size = max(r.Size, 1)
			if !(r.Cost > 0) {
				r.Cost = 1
			}
			if !yield(r) {
				return
			}
		}
	}
}

func tally(requests iter.Seq[Request], hit func(Request) bool) (sum Result) {
	for r := range requests {
		sum.Requests++
		sum.Bytes += r.Size
		sum.Cost += float64(r.Cost)
		if !hit(r) {
			sum.Misses++
			sum.MissedBytes += r.Size
			sum.MissedCost += float64(r.Cost)
		}
	}
	return sum
}
