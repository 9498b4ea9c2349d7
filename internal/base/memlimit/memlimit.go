// Package memlimit keeps a process's memory near its cache's budget. Left alone, the
// Go runtime lets the heap grow to twice what is in use.
package memlimit

import (
	"context"
	"math"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
)

// Hold sets the runtime's memory limit for a cache of the given budget, and keeps it
// until ctx ends. It leaves alone a limit that is set already, as by GOMEMLIMIT.
//
// beside returns what the cache is known to use beside its budget, which must not eat the collector's
// room. The limit also rises with what is really in use, such as the buffers of very many
// connections. One below that would only keep the collector running.
func Hold(ctx context.Context, budget int64, beside func() int64) {
	if debug.SetMemoryLimit(-1) != math.MaxInt64 {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
	for {
		metrics.Read(samples)
		debug.SetMemoryLimit(limitFor(budget+beside(), int64(samples[0].Value.Uint64()+samples[1].Value.Uint64())))
		if !tasks.Sleep(ctx, time.Second) {
			return
		}
	}
}

// limitFor leaves room, within 1.25 times the budget and 48 MiB, for the program's
// code and for a limit that the runtime overshoots.
//
// What is in use beyond that, such as very many connections, gets as much room again, or
// the collector would go over it all for every few megabytes of garbage.
func limitFor(budget, inUse int64) int64 {
	usual := budget + budget*3/20 + 24<<20
	return max(usual, inUse+max(min(inUse/10, budget/20+16<<20), inUse-usual))
}
