// Package memlimit keeps a process's memory near its cache's budget. Left alone, the
// Go runtime lets the heap grow to twice what is in use.
package memlimit

import (
	"context"
	"math"
	"os"
	"runtime/debug"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
)

// Usage is what a cache knows of its memory.
type Usage struct {
	Beside  int64 // what it uses beside its budget, which must not eat the collector's room
	OffHeap int64 // the part of its budget that the runtime does not see
}

// Hold sets the runtime's memory limit for a cache of the given budget, and how far the heap may grow
// between collections, until ctx ends. It does nothing if a limit is set already, as by GOMEMLIMIT, and
// leaves the growth to GOGC if that is set.
//
// The limit also rises with what is really in use, such as the buffers of very many
// connections. One below that would only keep the collector running.
func Hold(ctx context.Context, budget int64, usage func() Usage) {
	if debug.SetMemoryLimit(-1) != math.MaxInt64 {
		return
	}
	setsGrowth, percent, offHeap := os.Getenv("GOGC") == "", 100, int64(0)
	// The limit follows only what has stayed in use for a second. One that followed a burst would feed it.
	var recent [4]int64
	for turn := 0; ; turn++ {
		_, inUse := measure()
		u := usage()
		// Bodies that move off the heap leave garbage, and allocate nothing that would start a collection.
		offHeap = min(offHeap, u.OffHeap)
		if u.OffHeap-offHeap > max(inUse/16, 8<<20) {
			offHeap = u.OffHeap
			debug.FreeOSMemory()
			continue
		}
		recent[turn%len(recent)] = inUse + u.OffHeap
		debug.SetMemoryLimit(limitFor(budget+u.Beside, slices.Min(recent[:])) - u.OffHeap)
		if next := growthFor(inUse); setsGrowth && next != percent {
			percent = next
			debug.SetGCPercent(percent)
		}
		if !tasks.Sleep(ctx, time.Second/4) {
			return
		}
	}
}

// growthFor returns by how many percent a heap may grow between collections. A cache's is nearly all
// objects that stay, so one that is not full needs no more room for garbage than one that is.
func growthFor(inUse int64) int {
	const least, minRoom = 10, 32 << 20
	return int(min(max(100*minRoom/max(inUse, 1), least), 100))
}

// limitFor leaves room, within 1.25 times the budget and 48 MiB, for the program's
// code, of which about 24 MiB is resident, and for a limit that the runtime overshoots.
//
// What is in use beyond that, such as very many connections, gets as much room again, or
// the collector would go over it all for every few megabytes of garbage.
func limitFor(budget, inUse int64) int64 {
	usual := budget + budget*3/20 + 20<<20
	return max(usual, inUse+max(8<<20, min(inUse/10, budget/20+16<<20), inUse-usual))
}
