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
	bodyOf := func(i int) []byte { return bytes.Repeat([]byte{byte(i), byte(i >> 8), 1}, 20_000+i*7919%60_000+i%50/49*600_000) }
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
			for range sendfileMinHits {
				s.CouldSendFile(o)
			}
		case step%10 == 0:
			log.Issue(purge.Rule{Kind: purge.URL, Value: string(name), Soft: step%20 == 0})
		default:
			r, ok := s.Open(o)
			if !ok {
				t.Fatalf("body %d is stored, and cannot be opened", i)
			}
			if moved++; len(held) < 2 && held[i].Stream == nil {
				held[i] = r
			} else {
				check(i, r)
			}
		}
		if _, used := s.Usage(); used+s.slabs.waste > budget+maxSlabSize/4 || s.slabs.waste > budget/3 {
			t.Fatalf("objects take %d bytes, and their slabs waste %d", used, s.slabs.waste)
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

func TestRemovalFollowsAnObjectIntoItsSlab(t *testing.T) {
	s, err := New(Options{Eviction: eviction.Options{Budget: 64 << 20}, MaxVariants: 1, Purges: purge.NewLog(purge.Options{Now: time.Now})})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	name := naming.Name("").With(naming.Path, "a")
	s.Put(&Head{Name: name}, make([]byte, SendfileMinSize))
	before, _ := s.Lookup(KeyOf(name), name, "")
	s.CouldSendFile(before)
	if after, _ := s.Lookup(KeyOf(name), name, ""); after.IsOnHeap() {
		t.Fatal("it has not moved")
	}
	if s.Remove(before); s.Has(KeyOf(name)) {
		t.Error("it is still there")
	}
}
