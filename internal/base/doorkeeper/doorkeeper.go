// Package doorkeeper is the admission filter of TinyLFU: it lets an object into a cache
// on its second request, so that objects which are asked for once displace nothing.
package doorkeeper

import (
	"encoding/binary"
	"sync"

	"github.com/bits-and-blooms/bloom/v3"
)

const (
	minCapacity       = 1024
	falsePositiveRate = 0.005
)

// Filter remembers recent IDs in two Bloom filters. When the newer is full, the older is
// dropped. The zero value is ready, and is safe for concurrent use.
type Filter struct {
	mu           sync.Mutex
	newer, older *bloom.BloomFilter
	free         uint // how many more IDs newer takes
}

// Seen records id, and reports whether it has been recorded before. It remembers at least
// twice as many IDs as the cache holds objects, which is population.
func (f *Filter) Seen(id uint64, population int) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.free == 0 {
		f.free = uint(max(2*population, minCapacity))
		f.older, f.newer = f.newer, bloom.NewWithEstimates(f.free, falsePositiveRate)
	}
	key := binary.LittleEndian.AppendUint64(make([]byte, 0, 8), id)
	if f.newer.TestOrAdd(key) {
		return true
	}
	f.free--
	return f.older != nil && f.older.Test(key)
}
