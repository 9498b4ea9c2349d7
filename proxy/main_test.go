package proxy_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/internal/base/leaks"
	"github.com/cairnproxy/cairn/internal/scenario"
)

type (
	Scenario = scenario.Scenario
	Reply    = scenario.Reply
)

func TestMain(m *testing.M) {
	// Scenarios mostly wait, so more can run at once than there are cores.
	atOnce := "12"
	if raceDetector {
		atOnce = "6"
	}
	if err := flag.Set("test.parallel", atOnce); err != nil {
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

// playSeeds plays the seed of the variable NAME_SEED. If NAME_TIME is set, it goes on from there, three at a time, until that is over.
func playSeeds(t *testing.T, name string, play func(*testing.T, uint64)) {
	first, _ := strconv.ParseUint(os.Getenv(name+"_SEED"), 10, 64)
	long, _ := time.ParseDuration(os.Getenv(name + "_TIME"))
	atOnce := uint64(3)
	if long == 0 || raceDetector { // which makes each ten times as slow
		atOnce = 1
	}
	for began := time.Now(); !t.Failed(); first += atOnce {
		t.Run("seeds", func(t *testing.T) {
			for seed := first; seed < first+atOnce; seed++ {
				t.Run(fmt.Sprint(seed), func(t *testing.T) { play(t, seed) })
			}
		})
		if time.Since(began) >= long {
			t.Logf("the last seed was %d", first+atOnce-1)
			return
		}
	}
}
