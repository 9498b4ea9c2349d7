package replay

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cairnproxy/cairn/eviction"
)

const (
	costValue = Policy(eviction.CostValue)
	lru       = Policy(eviction.LRU)
	s3FIFO    = Policy(eviction.S3FIFO)
)

func run(policy Policy, capacity int64, trace []Request) Result {
	return Run(Options{Policy: policy, Capacity: capacity}, slices.Values(trace))
}

func workload(n int, key func(i int) uint64) []Request {
	trace := make([]Request, n)
	for i := range trace {
		trace[i] = Request{Key: key(i), Size: 1}
	}
	return trace
}

func zipf() *rand.Zipf { return rand.NewZipf(rand.New(rand.NewPCG(1, 0)), 1.01, 3, 5000) }

// withCosts makes half of the objects ten times dearer, whatever their popularity.
func withCosts(trace []Request) []Request {
	trace = slices.Clone(trace)
	for i := range trace {
		trace[i].Cost = float32(1 + 9*(trace[i].Key%2))
	}
	return trace
}

func TestEveryPolicyMissesOnlyOnceWhenAllFits(t *testing.T) {
	trace := []Request{{1, 10, 2}, {2, 20, 0}, {1, 10, 2}, {3, 0, 4}, {2, 20, 0}}
	want := Result{Requests: 5, Misses: 3, Bytes: 61, MissedBytes: 31, Cost: 10, MissedCost: 7}
	for _, policy := range Policies() {
		if got := run(policy, 31, trace); got != want {
			t.Errorf("%v: got %+v, want %+v", policy, got, want)
		}
		if got := run(policy, 0, trace); got.Misses != 5 {
			t.Errorf("%v: %d misses of 5 without capacity", policy, got.Misses)
		}
		if got := run(policy, 31, nil); got != (Result{}) {
			t.Errorf("%v: got %+v from no requests", policy, got)
		}
	}
}

func TestAResidentKeepsItsFirstSize(t *testing.T) {
	trace := []Request{{1, 5, 1}, {2, 5, 1}, {1, 500, 1}, {2, 5, 1}, {1, 5, 1}}
	for _, policy := range Policies() {
		if got := run(policy, 10, trace); got.Misses != 2 || got.Bytes != 520 {
			t.Errorf("%v: got %+v, want 2 misses and 520 bytes", policy, got)
		}
	}
}

func TestNoPolicyBeatsBeladyAtEqualSizes(t *testing.T) {
	keys := zipf()
	trace := workload(3000, func(int) uint64 { return keys.Uint64() })
	best := run(Belady, 50, trace)
	for _, policy := range Policies() {
		if got := run(policy, 50, trace); got.Misses < best.Misses || got.Requests != 3000 {
			t.Errorf("%v: %d misses in %d requests, beside Belady's %d", policy, got.Misses, got.Requests, best.Misses)
		}
	}
}

func TestCostValueAdapts(t *testing.T) {
	keys, random := zipf(), rand.New(rand.NewPCG(2, 0))
	for _, tt := range []struct {
		name  string
		key   func(i int) uint64
		limit float64 // of its misses over the fewer of LRU's and S3-FIFO's
	}{
		{"steady", func(int) uint64 { return keys.Uint64() }, 1},
		{"shifting", func(i int) uint64 { return keys.Uint64() + uint64(i/4000)<<32 }, 1.03},
		{"recent", func(i int) uint64 { return uint64(i/5 + random.IntN(150)) }, 1.1},
		{"loop", func(i int) uint64 { return uint64(i % 400) }, 0.9},
	} {
		trace := workload(20000, tt.key)
		got, rival := run(costValue, 200, trace).Misses, min(run(lru, 200, trace).Misses, run(s3FIFO, 200, trace).Misses)
		t.Logf("%s: %d misses, beside %d", tt.name, got, rival)
		if float64(got) > tt.limit*float64(rival) {
			t.Errorf("%s: over %v times the better rival's misses", tt.name, tt.limit)
		}
	}
}

func TestCostValueSavesRefetchCost(t *testing.T) {
	keys := zipf()
	trace := withCosts(workload(20000, func(int) uint64 { return keys.Uint64() }))
	if got, rival := run(costValue, 300, trace).MissedCost, run(s3FIFO, 300, trace).MissedCost; got > 0.9*rival {
		t.Errorf("cost %v, beside S3-FIFO's %v", got, rival)
	}
}

func TestPolicyNames(t *testing.T) {
	var got Policy
	refusal := got.UnmarshalText([]byte("nonsense"))
	if refusal == nil {
		t.Fatal("nonsense was accepted")
	}
	for _, want := range Policies() {
		name, _ := want.MarshalText()
		if err := got.UnmarshalText([]byte(strings.ToUpper(string(name)))); err != nil || got != want {
			t.Errorf("%s was read as %v, %v", name, got, err)
		}
		if !strings.Contains(refusal.Error(), string(name)) {
			t.Errorf("%q does not offer %s", refusal, name)
		}
	}
}
