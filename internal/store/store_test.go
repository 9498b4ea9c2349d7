package store

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const budget = 1 << 20

func newStore(t *testing.T) *Store {
	s, err := New(Options{Eviction: eviction.Options{Budget: budget}, HotBudget: budget / 10, MaxVariants: 4, Summary: cooperation.NewSummary(), Purges: purge.NewLog(purge.Options{Now: time.Now})})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

// headOf returns the head of an object that varies on Flavour, unless that is "".
func headOf(path int, flavour string) *Head {
	name, _ := naming.FromURL(fmt.Sprint("http://example.com/", path))
	h := &Head{Name: name, Status: 200, Header: message.Line("Path", fmt.Sprint(path))}
	if flavour != "" {
		h.Variant = httpcache.VariantOf(message.Line("Flavour", flavour), message.Line("Vary", "Flavour"))
	}
	return h
}

func (s *Store) find(path int, flavour string) *Object {
	name := headOf(path, "").Name
	o, _ := s.Lookup(Key(name.Resource()), name, message.Line("Flavour", flavour))
	return o
}

func TestOldestVariantMakesWay(t *testing.T) {
	s := newStore(t)
	for _, flavour := range []string{"a", "b", "c", "a", "d", "e"} {
		s.Put(headOf(1, flavour), []byte(flavour))
	}
	var kept []string
	for o := range s.All {
		kept = append(kept, string(o.Body))
	}
	if want := []string{"e", "d", "a", "c"}; !slices.Equal(kept, want) {
		t.Errorf("kept %q, want %q", kept, want)
	}
}

func TestResponseWithoutVaryReplacesAllVariants(t *testing.T) {
	s := newStore(t)
	s.Put(headOf(1, "a"), []byte("a"))
	s.Put(headOf(1, "b"), []byte("b"))
	s.Put(headOf(1, ""), []byte("plain"))
	if objects, _ := s.Usage(); objects != 1 || string(s.find(1, "a").Body) != "plain" {
		t.Errorf("%d objects, and flavour a gets %q", objects, s.find(1, "a").Body)
	}
}

func TestBodiesInFlightShareTheBudget(t *testing.T) {
	s := newStore(t)
	for i := range 200 {
		s.Put(headOf(i, ""), make([]byte, 10_000))
	}
	if !s.Reserve(budget/2) || s.Reserve(1) {
		t.Fatal("bodies in flight should get half of the budget, and no more")
	}
	if _, used := s.Usage(); used > budget/2 || used < budget/3 {
		t.Errorf("%d bytes are stored beside a reservation of %d", used, budget/2)
	}
}

func TestABodyIsInFlightUntilItIsStoredButTakesItsRoomOnce(t *testing.T) {
	s := newStore(t)
	s.Put(headOf(0, ""), make([]byte, budget/4))
	s.Reserve(budget / 2)
	s.ReleaseTo(budget/2, func() {
		if s.Reserve(1) {
			t.Error("another body was let in while this one waited to be stored")
		}
		s.Put(headOf(1, ""), make([]byte, budget/2))
	})
	if objects, _ := s.Usage(); objects != 2 || !s.Reserve(budget/2) {
		t.Errorf("%d objects of 2 are stored, or the reservation has not ended", objects)
	}
}

func TestHotCopiesNeedTwoRequestsAndStayWithinTheirBudget(t *testing.T) {
	s := newStore(t)
	s.OfferHotCopy(headOf(0, ""), nil, time.Time{})
	if s.find(0, "") != nil {
		t.Error("one request made a copy")
	}
	for i := range 200 {
		s.OfferHotCopy(headOf(i/2, ""), make([]byte, 10_000), time.Time{})
	}
	s.hot.cache.Wait()
	var total int64
	for o := range s.All {
		total += o.entry.Size
	}
	if objects, _ := s.Usage(); objects != 0 || total == 0 || total > budget/10 {
		t.Errorf("%d owned objects, and %d bytes of hot copies", objects, total)
	}
}

func TestIndexEvictorAndSummaryAgreeUnderChurn(t *testing.T) {
	s := newStore(t)
	var workers sync.WaitGroup
	for seed := range uint64(4) {
		workers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 5000 {
				path, flavour := random.IntN(400), fmt.Sprint(random.IntN(6))
				body := append(make([]byte, 0, random.IntN(2000)+20), fmt.Sprint(path, "/", flavour)...)
				switch o := s.find(path, flavour); {
				case o != nil && string(o.Body) != string(body):
					t.Errorf("looked for %s and found %s", body, o.Body)
				case o != nil && random.IntN(4) == 0:
					s.Remove(o)
				case o != nil && random.IntN(2) == 0:
					s.Touch(o, time.Now())
				case random.IntN(3) == 0:
					s.OfferHotCopy(headOf(path, flavour), body, time.Time{})
				default:
					s.Put(headOf(path, flavour), body)
				}
			}
		})
	}
	workers.Wait()

	var objects int
	var bytes int64
	for o := range s.All {
		if !o.Hot() {
			objects, bytes = objects+1, bytes+o.entry.Size
			if !s.opts.Summary.MayHold(o.Key()) {
				t.Errorf("the summary lacks %s", o.Name)
			}
		}
	}
	if gotObjects, gotBytes := s.Usage(); gotObjects != objects || gotBytes != bytes || bytes > budget {
		t.Errorf("the evictor has %d objects in %d bytes, and the index %d in %d", gotObjects, gotBytes, objects, bytes)
	}
	for o := range s.All {
		s.Remove(o)
	}
	for path := range 400 {
		if s.opts.Summary.MayHold(Key(headOf(path, "").Name.Resource())) {
			t.Fatalf("the summary of an empty store still has object %d", path)
		}
	}
}

func TestHeadKeepsItsAgeBetweenClocks(t *testing.T) {
	here, there := time.Unix(1_000_000, 0), time.Unix(5, 0)
	h := headOf(1, "a")
	h.Cost, h.Freshness = 7, httpcache.Freshness{Born: here.Add(-time.Minute), Lifetime: time.Hour, IfError: 3, MayGoStale: true}
	var w wire.Writer
	h.Encode(&w, here)
	r := wire.NewReader(w)
	got := DecodeHead(r, there)

	h.Freshness.Born = there.Add(-time.Minute)
	if r.Err() != nil || *got.Variant != *h.Variant {
		t.Fatalf("variant %+v (%v), want %+v", got.Variant, r.Err(), h.Variant)
	}
	if got.Variant = h.Variant; *got != *h {
		t.Errorf("got %+v, want %+v", got, h)
	}
}

func FuzzDecodeHead(f *testing.F) {
	now := time.Unix(1_000_000, 0)
	var seed wire.Writer
	headOf(1, "a").Encode(&seed, now)
	f.Add([]byte(seed))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		r := wire.NewReader(encoded)
		h := DecodeHead(r, now)
		if r.Err() != nil {
			return
		}
		var first, second wire.Writer
		h.Encode(&first, now)
		DecodeHead(wire.NewReader(first), now).Encode(&second, now)
		if !slices.Equal(first, second) || !h.Header.Valid() {
			t.Errorf("%+v does not survive another hop", h)
		}
	})
}
