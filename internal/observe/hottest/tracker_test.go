package hottest

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/naming"
)

const site = "https://example.com/"

func nameOf(path string) naming.Name {
	name, err := naming.FromURL(site + path)
	if err != nil {
		panic(err)
	}
	return name
}

// timed is a tracker with a clock.
type timed struct {
	*Tracker
	now time.Time
}

func newTimed() *timed { return &timed{Tracker: newTracker(time.Time{})} }

// play makes requests for numbered paths, at a rate and for a time.
func (t *timed) play(seconds, rate int, next func() uint64) {
	names := map[uint64]naming.Name{}
	for range seconds {
		for i := range rate {
			key := next()
			if names[key] == "" {
				names[key] = nameOf(strconv.FormatUint(key, 10))
			}
			t.Observe(key, names[key], t.now.Add(ageInterval*time.Duration(i)/time.Duration(rate)))
		}
		t.now = t.now.Add(ageInterval)
		t.age(t.now)
	}
}

func only(key uint64) func() uint64 { return func() uint64 { return key } }

func TestFindsTheHeadOfZipfTrafficAndItsRate(t *testing.T) {
	const rate, objects, exponent = 50_000, 100_000, 1.2
	tracker := newTimed()
	tracker.play(20, rate, rand.NewZipf(rand.New(rand.NewPCG(1, 0)), exponent, 1, objects-1).Uint64)

	var total float64
	for rank := range objects {
		total += math.Pow(float64(rank+1), -exponent)
	}
	top := tracker.Top(tracker.now, 3)
	for rank := range 2 {
		want := rate * math.Pow(float64(rank+1), -exponent) / total
		if e := top[rank]; e.URL != site+strconv.Itoa(rank) || math.Abs(e.Rate/want-1) > 0.3 {
			t.Errorf("place %d has %+v, want a rate of %.0f", rank, e, want)
		}
	}
	if skip := tracker.skip.Load(); skip < rate/sampleBudget/2 {
		t.Errorf("it skips only %d requests for each sample", skip)
	}
}

func TestSlowTrafficIsCountedAfterAFloodWhichFades(t *testing.T) {
	tracker := newTimed()
	tracker.play(1, 1_000_000, only(1))
	tracker.play(300, 1, only(2))
	if top := tracker.Top(tracker.now, 10); len(top) != 1 || top[0].Key != 2 || math.Abs(top[0].Rate-1) > 0.01 {
		t.Errorf("got %+v, want only the slow name, at 1 a second", top)
	}
}

func TestScanIsNotReportedAsHot(t *testing.T) {
	tracker, key := newTimed(), uint64(0)
	tracker.play(20, 200, func() uint64 { key++; return key })
	if top := tracker.Top(tracker.now, 2*capacity); len(top) > capacity || top[0].Rate > 0.1 {
		t.Errorf("got %d names, led by %+v", len(top), top[0])
	}
}

func TestKeepsNoVariantAndOnlyTheStartOfALongName(t *testing.T) {
	tracker := newTimed()
	tracker.Observe(1, nameOf("a?b").With(naming.Route, "shop").With(naming.Variant, "id=secret"), tracker.now)
	tracker.Observe(2, nameOf(strings.Repeat("x", 10*maxNameSize)), tracker.now)
	top := tracker.Top(tracker.now, 2)
	if top[0].URL != site+"a?b" || top[0].Cut || strings.Contains(string(tracker.slots[0].name), "secret") {
		t.Errorf("got %+v from %q", top[0], tracker.slots[0].name)
	}
	if !top[1].Cut || len(top[1].URL) > maxNameSize+len(site) {
		t.Errorf("got a URL of %d bytes, with Cut %v", len(top[1].URL), top[1].Cut)
	}
}

func TestWarmTrackerAllocatesNothingEvenToReplaceAName(t *testing.T) {
	tracker, name, key := newTimed(), nameOf("a"), uint64(0)
	fill := func() {
		for range 2 * capacity {
			key++
			tracker.sample(key, name, 1)
		}
	}
	if allocations := testing.AllocsPerRun(1, fill); allocations != 0 { // it runs once before it counts
		t.Errorf("%v allocations", allocations)
	}
}

func TestMergeAddsRatesByKey(t *testing.T) {
	got := Merge([][]Entry{{{Key: 1, Rate: 3}, {Key: 2, Rate: 2}}, nil, {{Key: 2, Rate: 2}, {Key: 3, Rate: 1}}}, 2)
	if want := []Entry{{Key: 2, Rate: 4}, {Key: 1, Rate: 3}}; !slices.Equal(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

// BenchmarkObserve is a node that gets 100,000 requests a second.
func BenchmarkObserve(b *testing.B) {
	tracker, name := newTimed(), nameOf("img/a.png")
	zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 0)), 1.1, 1, 1<<20)
	keys := make([]uint64, 100_000)
	for i := range keys {
		keys[i] = zipf.Uint64()
	}
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		if i == len(keys) {
			i, tracker.now = 0, tracker.now.Add(ageInterval)
			tracker.age(tracker.now)
		}
		tracker.Observe(keys[i], name, time.Unix(0, int64(i)*10_007))
	}
}
