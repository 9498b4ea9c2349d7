//go:build linux

package store

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/naming"
)

func TestSendfileCopiesAreTrueToTheirBodiesAndKeepToTheirShare(t *testing.T) {
	const budget, size = 60 << 20, 600_000 // three to a slab, and three slabs
	s, err := New(Options{Eviction: eviction.Options{Budget: budget}, MaxVariants: 1, Purges: purge.NewLog(purge.Options{Now: time.Now})})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	popular := func(i int) (*Object, *SendfileCopy) {
		name := naming.Name("").With(naming.Path, fmt.Sprint(i))
		s.Put(&Head{Name: name}, bytes.Repeat([]byte{byte(i + 1)}, size))
		o, _ := s.Lookup(KeyOf(name), name, "")
		for range sendfileMinHits {
			s.SendfileCopy(o, size)
		}
		return o, s.SendfileCopy(o, size)
	}

	copies := map[*Object]*SendfileCopy{}
	for i := range 20 {
		s.sendfile.lastEvicted = time.Time{}
		o, copied := popular(i)
		if copies[o] = copied; copied == nil || s.sendfile.size > budget/10 {
			t.Fatalf("object %d has the copy %v, and all take %d bytes", i, copied, s.sendfile.size)
		}
	}
	for o, copied := range copies { // most have made way by now, but are still in use
		s.Remove(o)
		got := make([]byte, size)
		if _, err := copied.File.ReadAt(got, copied.Offset); err != nil || !bytes.Equal(got, o.Body) {
			t.Errorf("the copy of %s differs (%v)", o.Name, err)
		}
		copied.Release()
	}
	for o, copied := range copies {
		if _, err := copied.File.Stat(); err == nil || s.sendfile.size != 0 {
			t.Fatalf("the slab of %s has outlived its objects", o.Name)
		}
	}
}
