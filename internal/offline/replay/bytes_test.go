package replay

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cairnproxy/cairn/eviction"
)

// byteMisses returns the percentage of bytes that policy misses under the Bytes objective.
func byteMisses(policy Policy, capacity int64, trace []Request) float64 {
	got := Run(Options{Policy: policy, Capacity: capacity, Objective: eviction.Bytes}, slices.Values(trace))
	return 100 * float64(got.MissedBytes) / float64(got.Bytes)
}

// bestRival leaves out TinyLFU, whose results vary between runs.
func bestRival(capacity int64, trace []Request) (best Policy, misses float64) {
	misses = math.Inf(1)
	for _, rival := range []eviction.Policy{eviction.LRU, eviction.LFU, eviction.FIFO, eviction.Sieve, eviction.S3FIFO, eviction.GDSF} {
		if got := byteMisses(Policy(rival), capacity, trace); got < misses {
			best, misses = Policy(rival), got
		}
	}
	return best, misses
}

func distinctBytes(trace []Request) (bytes int64) {
	seen := map[uint64]bool{}
	for _, r := range trace {
		if !seen[r.Key] {
			seen[r.Key] = true
			bytes += r.Size
		}
	}
	return bytes
}

// withSizes gives each key a log-normal size with the given spread, times the key
// to the power of slope. The low keys of a Zipf workload are the popular ones.
func withSizes(trace []Request, spread, slope float64) []Request {
	random, sizes := rand.New(rand.NewPCG(3, 0)), map[uint64]int64{}
	for i, r := range trace {
		if sizes[r.Key] == 0 {
			sizes[r.Key] = 1 + int64(math.Exp(9+spread*random.NormFloat64())*math.Pow(float64(r.Key+10), slope))
		}
		trace[i].Size = sizes[r.Key]
	}
	return trace
}

func TestByteMisses(t *testing.T) {
	keys := zipf()
	steady := func(int) uint64 { return keys.Uint64() }
	scans := func(i int) uint64 {
		if i/2000%2 == 1 {
			return uint64(i) << 32
		}
		return keys.Uint64()
	}
	for _, tt := range []struct {
		name          string
		key           func(i int) uint64
		spread, slope float64
		percent       int64   // capacity
		limit         float64 // points by which it may trail the best rival
	}{
		{"heavy-tailed sizes", steady, 2, 0, 10, 1},
		{"popular objects are large", steady, 1, -0.5, 10, 0},
		{"popular objects are small", steady, 1, 0.5, 10, 0},
		{"shifting popularity", func(i int) uint64 { return keys.Uint64() + uint64(i/4000)<<32 }, 1, 0, 10, 1},
		{"scans", scans, 1, 0, 10, 1},
		{"loop of 10 caches", func(i int) uint64 { return uint64(i % 1000) }, 1, 0, 10, -4},
		{"loop of 33 caches", func(i int) uint64 { return uint64(i % 1500) }, 1, 0, 3, -0.5},
		// The first round of each new loop looks like a scan, and is not kept.
		{"loops that fit and change", func(i int) uint64 { return uint64(i%400 + i/3000*400) }, 1, 0, 30, 10},
	} {
		trace := withSizes(workload(12000, tt.key), tt.spread, tt.slope)
		capacity := distinctBytes(trace) * tt.percent / 100
		got := byteMisses(costValue, capacity, trace)
		rival, best := bestRival(capacity, trace)
		t.Logf("%s at %d%%: %.1f, beside %.1f for %v", tt.name, tt.percent, got, best, rival)
		if got > best+tt.limit {
			t.Errorf("%s: %+.1f points from %v, want at most %+.1f", tt.name, got-best, rival, tt.limit)
		}
	}
}
