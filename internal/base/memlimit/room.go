package memlimit

import (
	"math"
	"runtime"
	"runtime/debug"
	"sync"
	"time"
)

const (
	// largeFrom is the size of allocation that can outrun the collector, when many are made at once. It is below a segment's.
	largeFrom = 512 << 10
	// A smaller allocation than this only waits for a collection, since refusing it would cost hits in every burst.
	refusedFrom = 4 << 20
	// After a collection that made no room, none is tried for this many times as long.
	restFactor = 10
)

// Guard keeps large allocations under the runtime's memory limit, if it has one. The
// runtime makes them first and collects afterwards, and a cache's budget does not see
// an evicted body that is still garbage, or still being sent to a slow client.
type Guard struct {
	mu      sync.Mutex
	restEnd time.Time
}

// MakeRoom reports whether size more bytes may be allocated, after a collection if need be.
func (g *Guard) MakeRoom(size int64) bool {
	return size < largeFrom || g.collectFor(size) || size < refusedFrom
}

// collectFor reports whether size more bytes fit.
func (g *Guard) collectFor(size int64) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if fits(size) {
		return true
	}
	began := time.Now()
	if began.Before(g.restEnd) {
		return false
	}
	runtime.GC()
	if fits(size) {
		return true
	}
	g.restEnd = time.Now().Add(restFactor * time.Since(began))
	return false
}

func fits(size int64) bool {
	limit := debug.SetMemoryLimit(-1)
	if limit == math.MaxInt64 {
		return true
	}
	taken, _ := measure()
	return taken+size <= limit
}
