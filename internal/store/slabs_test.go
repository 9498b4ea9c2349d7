//go:build linux

package store

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

// Bodies come, move, go stale and are evicted at random. Each that can be opened must be whole, also
// when it is read long after, and the slabs must keep to the budget and go with their objects.
func TestSlabsKeepBodiesTrueAndKeepToTheBudget(t *testing.T) {
	const budget = 48 << 20
	log := purge.NewLog(purge.Options{Size: purge.DefaultSize, Issuer: rand.Uint64, Now: time.Now})
	s, err := New(Options{Eviction: eviction.Options{Budget: budget}, MaxVariants: 1, Purges: log})
	if err != nil {
		t.Fatal(err)
	}
	bodyOf := func(i int) []byte {
		return bytes.Repeat([]byte{byte(i), byte(i >> 8), 1}, 20_000+i*7919%60_000+i%50/49*600_000)
	}
	check := func(i int, r message.Response) {
		t.Helper()
		defer r.Close()
		if got, err := io.ReadAll(r.Reader()); err != nil || !bytes.Equal(got, bodyOf(i)) {
			t.Fatalf("body %d differs (%v)", i, err)
		}
	}
	random, held, moved := rand.New(rand.NewPCG(1, 0)), map[int]message.Response{}, 0
	for step := range 2000 {
		i := step/4 + random.IntN(200)
		name := naming.Name("").With(naming.Path, fmt.Sprint(i))
		o, _ := s.Lookup(KeyOf(name), name, "")
		switch {
		case o == nil:
			s.Put(&Head{Name: name, PurgeGeneration: log.Generation(), Freshness: httpcache.Freshness{Born: time.Now(), Lifetime: time.Hour}}, bodyOf(i))
		case o.slabBody == nil:
			s.slabs.windowEnd = time.Time{}
			for range s.hitsToMove(o) {
				s.CouldSendFile(o)
			}
		case step%15 == 1:
			if back := s.OutOfSlab(o); !bytes.Equal(back.Body, bodyOf(i)) || s.OutOfSlab(o) != back {
				t.Fatalf("body %d has not come back to the heap once and whole", i)
			}
		case step%10 == 0:
			log.Issue(purge.Rule{Kind: purge.URL, Value: string(name), Soft: step%20 == 0})
		default:
			r, ok := s.Open(o)
			if !ok {
				t.Fatalf("body %d is stored, and cannot be opened", i)
			}
			if moved++; step > 1500 && len(held) < 2 && held[i].Stream == nil {
				held[i] = r
			} else {
				check(i, r)
			}
		}
		if _, used := s.Usage(); used+s.slabs.waste() > budget+maxSlabSize/4 || s.slabs.waste()-s.slabs.pinned() > budget/3 {
			t.Fatalf("objects take %d bytes, and their slabs waste %d", used, s.slabs.waste())
		}
	}
	if moved < 500 || s.Evictions() == 0 {
		t.Fatalf("%d hits were from slabs, and %d objects were evicted", moved, s.Evictions())
	}

	s.Close()
	var stat unix.Stat_t
	if err := unix.Fstat(int(s.slabs.file.Fd()), &stat); err != nil || stat.Blocks*512 > 2*maxSlabSize {
		t.Errorf("for two readers, the file holds %d bytes (%v)", stat.Blocks*512, err)
	}
	for i, r := range held {
		check(i, r)
	}
	if _, err := s.slabs.file.Stat(); err == nil || s.OffHeap() != 0 {
		t.Errorf("the file has outlived its last reader, with %d bytes", s.OffHeap())
	}
}

// putInSlab stores a body, and returns its object from before and after one hit that sendfile could send.
func putInSlab(s *Store, i, size int) (before, after *Object) {
	name := naming.Name("").With(naming.Path, fmt.Sprint(i))
	s.Put(&Head{Name: name, Freshness: httpcache.Freshness{Lifetime: time.Hour}}, make([]byte, size))
	before, _ = s.Lookup(KeyOf(name), name, "")
	s.slabs.windowEnd = time.Time{}
	s.CouldSendFile(before)
	after, _ = s.Lookup(KeyOf(name), name, "")
	return before, after
}

func newStoreOf(t *testing.T, budget int64) *Store {
	s, err := New(Options{Eviction: eviction.Options{Budget: budget}, MaxVariants: 1, Purges: purge.NewLog(purge.Options{Now: time.Now})})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

func TestRemovalFollowsAnObjectIntoItsSlabAndBack(t *testing.T) {
	s := newStoreOf(t, 64<<20)
	for _, back := range []bool{false, true} {
		before, after := putInSlab(s, 0, SendfileMinSize)
		if after.IsOnHeap() || (back && !s.OutOfSlab(after).IsOnHeap()) {
			t.Fatal("it has not moved")
		}
		if s.Remove(before); s.Has(before.Key()) {
			t.Error("it is still there")
		}
	}
}

func TestRemovedBodiesLeaveLittleInTheNewestSlab(t *testing.T) {
	s := newStoreOf(t, 32<<20)
	for i := range 20 {
		_, o := putInSlab(s, i, 1_100_000)
		if s.Remove(o); o.IsOnHeap() || s.OffHeap() > 2*hugePage {
			t.Fatalf("after %d bodies, the file has %d bytes", i+1, s.OffHeap())
		}
	}
}

func TestSlowReadersPinLittleOfTheBudget(t *testing.T) {
	const budget = 64 << 20
	s := newStoreOf(t, budget)
	for i := range 50 {
		_, o := putInSlab(s, i, 1_100_000)
		r, _ := s.Open(o)
		defer r.Close()
		s.Remove(o)
	}
	if pinned := s.OffHeap(); pinned == 0 || pinned > budget/4 {
		t.Errorf("readers pin %d bytes", pinned)
	}
}
