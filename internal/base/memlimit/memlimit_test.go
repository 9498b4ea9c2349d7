package memlimit

import (
	"runtime"
	"runtime/debug"
	"testing"
)

func TestLimitKeepsThePromiseUnlessMoreIsInUse(t *testing.T) {
	for _, budget := range []int64{1 << 20, 256 << 20, 64 << 30} {
		if limit := limitFor(budget, budget+8<<20); limit > budget*5/4+32<<20 || limit < budget+16<<20 {
			t.Errorf("a full cache of %d gets a limit of %d", budget, limit)
		}
		if inUse := 3*budget + 1<<30; limitFor(budget, inUse) < inUse+16<<20 {
			t.Errorf("with %d in use, the collector has no room", inUse)
		}
	}
}

func TestGuardCollectsGarbageButCannotFreeWhatIsInUse(t *testing.T) {
	const size = 64 << 20
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(size + size/2))
	body := make([]byte, size)
	if new(Guard).MakeRoom(size) {
		t.Error("it found room beside a body that is in use")
	}
	runtime.KeepAlive(body)
	if !new(Guard).MakeRoom(size) {
		t.Error("it found none once that was garbage")
	}
}
