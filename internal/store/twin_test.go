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

func TestTwinsAreTrueToTheirBodiesAndKeepToTheirShare(t *testing.T) {
	const budget, size = 60 << 20, 600_000 // three to a slab, and three slabs
	s, err := New(Options{Eviction: eviction.Options{Budget: budget}, MaxVariants: 1, Purges: purge.NewLog(purge.Options{})})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	popular := func(i int) (*Object, *Twin) {
		name := naming.Name("").With(naming.Path, fmt.Sprint(i))
		s.Put(&Head{Name: name}, bytes.Repeat([]byte{byte(i + 1)}, size))
		o, _ := s.Lookup(KeyOf(name), name, "")
		for range twinAfter {
			s.Twin(o)
		}
		return o, s.Twin(o)
	}

	twins := map[*Object]*Twin{}
	for i := range 20 {
		s.twins.turned = time.Time{}
		o, twin := popular(i)
		if twins[o] = twin; twin == nil || s.twins.size > budget/10 {
			t.Fatalf("object %d has the twin %v, and all take %d bytes", i, twin, s.twins.size)
		}
	}
	for o, twin := range twins { // most have made way by now, but are still in use
		s.Remove(o)
		got := make([]byte, size)
		if _, err := twin.File.ReadAt(got, twin.Offset); err != nil || !bytes.Equal(got, o.Body) {
			t.Errorf("the twin of %s differs (%v)", o.Name, err)
		}
		twin.Release()
	}
	for o, twin := range twins {
		if _, err := twin.File.Stat(); err == nil || s.twins.size != 0 {
			t.Fatalf("the slab of %s has outlived its objects", o.Name)
		}
	}
}
