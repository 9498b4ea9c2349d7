package memlimit

import (
	"runtime"
	"runtime/debug"
	"testing"
)

func TestLimitKeepsThePromiseUnlessMoreIsInUse(t *testing.T) {
	for _, budget := range []int64{1 << 20, 256 << 20, 64 << 30} {
		if limit := limitFor(budget, budget+8<<20); limit > budget*5/4+24<<20 || limit < budget+16<<20 {
			t.Errorf("a full cache of %d gets a limit of %d", budget, limit)
		}
		if inUse := 3*budget + 1<<30; limitFor(budget, inUse) < inUse+16<<20 {
			t.Errorf("with %d in use, the collector has no room", inUse)
		}
	}
}

func TestTheCollectorHasRoomWhateverIsInUse(t *testing.T) {
	const budget = 32 << 20
	for inUse := int64(0); inUse < 4*budget; inUse += 1 << 20 {
		if room := limitFor(budget, inUse) - inUse; room < 8<<20 {
			t.Fatalf("with %d in use, the collector has only %d", inUse, room)
		}
	}
}

func TestWhatIsInUseIsMoreThanTheLiveHeapButHasNoGarbage(t *testing.T) {
	const size = 64 << 20
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	runtime.KeepAlive(make([]byte, size))
	taken, inUse := measure()
	if atLeast := int64(stats.HeapAlloc + stats.StackInuse + stats.GCSys); inUse < atLeast || inUse > taken-size/2 {
		t.Errorf("%d bytes are in use, of %d with a body that is garbage; want at least %d", inUse, taken, atLeast)
	}
}

func TestGuardCollectsGarbageButCannotFreeWhatIsInUse(t *testing.T) {
	const size = 64 << 20
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(size + size/2))
	body := make([]byte, size)
	if new(Guard).MakeRoom(size) {
		t.Error("it found room beside a body that is in use")
	}
	debug.SetMemoryLimit(size)
	if !new(Guard).MakeRoom(1 << 20) {
		t.Error("it refused a segment, which should only wait")
	}
	debug.SetMemoryLimit(size + size/2)
	runtime.KeepAlive(body)
	if !new(Guard).MakeRoom(size) {
		t.Error("it found none once that was garbage")
	}
}
