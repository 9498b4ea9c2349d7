package proxy_test

import (
	"flag"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/cairnproxy/cairn/internal/base/leaks"
	"github.com/cairnproxy/cairn/internal/scenario"
)

type (
	Scenario = scenario.Scenario
	Reply    = scenario.Reply
)

func TestMain(m *testing.M) {
	// Scenarios mostly wait, so more can run at once than there are cores.
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	leaks.Main(m)
}

// noise returns text of the given size in which any misplaced byte shows.
func noise(seed uint64, size int) string {
	random := rand.New(rand.NewPCG(seed, 0))
	text := make([]byte, size)
	for i := range text {
		text[i] = 'a' + byte(random.IntN(26))
	}
	return string(text)
}

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // which empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
