package store

import (
	"encoding/binary"

	"github.com/bits-and-blooms/bloom/v3"
)

// door remembers the objects that a full disk has turned away, so that it takes them when
// they come again. It forgets half at a time.
type door struct {
	recent, earlier *bloom.BloomFilter
	room            uint
}

// knows records an object, and reports whether it has come before. It remembers at least
// as many as population.
func (d *door) knows(id uint64, population int) bool {
	if d.room == 0 {
		d.room = uint(max(2*population, 1024))
		d.earlier, d.recent = d.recent, bloom.NewWithEstimates(d.room, 0.005)
	}
	key := binary.LittleEndian.AppendUint64(make([]byte, 0, 8), id)
	if d.recent.TestOrAdd(key) {
		return true
	}
	d.room--
	return d.earlier != nil && d.earlier.Test(key)
}
