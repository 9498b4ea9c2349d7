package cooperation

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bits-and-blooms/bloom/v3"
)

// holdings is a summary beside the truth.
type holdings struct {
	*Summary
	held   []uint64
	random *rand.Rand
}

func newHoldings(seed uint64) *holdings {
	return &holdings{Summary: NewSummary(), random: rand.New(rand.NewPCG(seed, 0))}
}

func (h *holdings) churn(steps int, addShare float64) {
	for range steps {
		if len(h.held) == 0 || h.random.Float64() < addShare {
			key := h.random.Uint64N(1 << 20)
			h.held = append(h.held, key)
			h.Add(key)
			continue
		}
		i, last := h.random.IntN(len(h.held)), len(h.held)-1
		h.Remove(h.held[i])
		h.held[i] = h.held[last]
		h.held = h.held[:last]
	}
}

func (h *holdings) fit() { h.Fit(slices.Values(h.held)) }

func TestSummaryEqualsAFreshFilterUnderChurn(t *testing.T) {
	h, sizes := newHoldings(1), []int{}
	for _, addShare := range []float64{0.9, 0.9, 0.9, 0.9, 0.5, 0.1, 0.1, 0.1, 0.1, 0.5} {
		h.churn(1000, addShare)
		h.fit()
		fresh := bloom.New(uint(64*len(h.words)), hashCount)
		for _, key := range h.held {
			if !h.MayHold(key) {
				t.Fatalf("key %d is denied", key)
			}
			for _, at := range locations(key) {
				fresh.BitSet().Set(uint(at) % fresh.Cap())
			}
		}
		if !fresh.Equal(filterOf(h.words)) {
			t.Fatalf("with %d keys, the bits differ from a fresh filter's", len(h.held))
		}
		sizes = append(sizes, len(h.words))
	}
	if slices.Max(sizes) == sizes[0] || slices.Max(sizes) == len(h.words) {
		t.Errorf("the filter did not grow and shrink: %v", sizes)
	}
}

func TestSaturatedCountersDenyNothing(t *testing.T) {
	s := NewSummary()
	for range 2 * counterMax {
		s.Add(1)
	}
	for range 2*counterMax - 1 {
		s.Remove(1)
	}
	if !s.MayHold(1) {
		t.Error("the key is denied")
	}
}

func TestOneFitMakesFalsePositivesRare(t *testing.T) {
	h := newHoldings(1)
	h.churn(2048*64/bitsPerKey, 1) // as full as a filter gets
	h.fit()
	wrong := 0
	for key := range uint64(20000) {
		if h.MayHold(1<<32 + key) {
			wrong++
		}
	}
	if wrong > 20000/400 {
		t.Errorf("%d false positives in 20000, want about one in 700", wrong)
	}
}

func TestReplicaConvergesOverABadNetwork(t *testing.T) {
	for seed := range uint64(10) {
		h, r := newHoldings(seed), &replica{}
		states := map[uint64][]uint64{}
		deliver := func(payload []byte) {
			b, err := decodeBeacon(payload)
			if err != nil {
				t.Fatal(err)
			}
			if r.apply(b.update); !slices.Equal(r.words, states[r.sequence]) {
				t.Fatalf("seed %d: the replica is not the summary as it was at %d", seed, r.sequence)
			}
			if r.sequence < b.update.to && !r.behind {
				t.Fatalf("seed %d: a gap went unnoticed", seed)
			}
		}
		pull := func(sequence uint64) []byte {
			u, ok := h.since(sequence, math.MaxInt)
			if !ok {
				u = h.snapshot()
			}
			return beacon{update: u}.encode()
		}
		var sent [][]byte
		var announced uint64
		for range 120 {
			h.churn(h.random.IntN(40), 0.8)
			h.fit()
			states[h.sequence] = h.snapshot().words
			u, _ := h.since(announced, 150)
			sent, announced = append(sent, beacon{update: u}.encode()), u.to
			for range h.random.IntN(4) {
				deliver(sent[len(sent)-1-h.random.IntN(min(len(sent), 3))])
			}
			if sequence, due := r.beginPull(); due {
				sent = append(sent, pull(sequence))
				r.endPull(true)
			}
		}
		if deliver(pull(r.sequence)); !slices.Equal(r.words, h.words) {
			t.Errorf("seed %d: a last pull left the replica different", seed)
		}
	}
}

func TestMeasuringABeaconDoesNotChangeIt(t *testing.T) {
	b := beacon{update: update{to: 3, changes: []uint32{9, 9, 4}}}
	if first, second := b.encode(), b.encode(); !bytes.Equal(first, second) {
		t.Errorf("encoded as %x, then as %x", first, second)
	}
}

func TestNoChangesFitInNegativeRoom(t *testing.T) {
	h := newHoldings(1)
	from := h.sequence
	h.churn(200, 1)
	if u, ok := h.since(from, -1); ok {
		t.Errorf("got %d changes from a journal of %d", len(u.changes), len(h.journal))
	}
}

func FuzzBeacon(f *testing.F) {
	f.Add(beacon{node: "a", epoch: 1, update: update{from: 1, to: 9, changes: []uint32{3, 1 << 31}}, hints: []uint64{7}}.encode())
	f.Add(beacon{update: update{to: 2, words: []uint64{1, 2, 3}}}.encode())
	f.Fuzz(func(t *testing.T, payload []byte) {
		b, err := decodeBeacon(payload)
		if err != nil {
			return
		}
		if again, err := decodeBeacon(b.encode()); err != nil || !bytes.Equal(again.encode(), b.encode()) {
			t.Fatalf("%v came back as %v, %v", b, again, err)
		}
		r := &replica{}
		r.apply(update{to: 1, words: make([]uint64, 4)})
		r.apply(b.update)
		if r.mayHold(locations(1)) && slices.Max(r.words) == 0 {
			t.Error("an empty filter matches")
		}
	})
}

func FuzzServePull(f *testing.F) {
	fleet, err := New(Config{Name: "a"})
	if err != nil {
		f.Fatal(err)
	}
	defer fleet.Close()
	fleet.self.epoch = 1
	fleet.Summary().Add(1)
	for _, epochAndSequence := range [][]byte{{1, 8: 0}, {1, 8: 3}, {2, 8: 99}} {
		f.Add(append(epochAndSequence, make([]byte, 8)...))
	}
	f.Fuzz(func(t *testing.T, request []byte) {
		if reply, err := fleet.ServePull(request); err == nil {
			if b, err := decodeBeacon(reply); err != nil || b.node != "a" {
				t.Errorf("replied %v, %v", b, err)
			}
		}
	})
}
