package topology

import (
	"slices"
	"testing"
)

func TestContractLinksTheNeighboursOfWhatItRemoves(t *testing.T) {
	// x and y are corners of a triangle, so only b and c can go.
	m, err := Parse("x y\nx a\ny a\na b\nb c\nc d")
	if err != nil {
		t.Fatal(err)
	}
	for count, want := range [][]Site{{"b", "x", "y"}, {"c", "x", "y"}, {"d", "x", "y"}} {
		left, err := m.Contract(count)
		if got := New(left.Sites, left.Links, nil).Neighbours("a"); err != nil || len(left.Sites) != 6-count || !slices.Equal(got, want) {
			t.Errorf("less %d sites, %v are left and a is next to %v (%v)", count, left.Sites, got, err)
		}
	}
	if _, err := m.Contract(3); err == nil {
		t.Error("a third site was removed")
	}
}
