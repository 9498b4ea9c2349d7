package memlimit

import "runtime/metrics"

// measure returns the memory that the runtime has taken and cannot give back, and that less the
// garbage. Both include stacks, the runtime's own tables and the gaps in its spans, as its limit does.
func measure() (taken, inUse int64) {
	samples := []metrics.Sample{
		{Name: "/memory/classes/total:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
		{Name: "/memory/classes/heap/released:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/gc/heap/live:bytes"},
	}
	metrics.Read(samples)
	bytes := func(i int) int64 { return int64(samples[i].Value.Uint64()) }
	total, free, released, objects, live := bytes(0), bytes(1), bytes(2), bytes(3), bytes(4)
	taken = total - free - released
	return taken, taken - objects + live
}
