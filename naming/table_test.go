package naming

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestTableAgreesWithASearchOfEveryEntry(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 3))
	random := func() Name {
		url := "http://" + pick(r, "a", "b.a", "a:81")
		for range r.IntN(4) {
			url += pick(r, "/", "/a", "/ab", "?a")
		}
		name := mustName(t, url)
		return name[:len(name)-r.IntN(len(name)+1)*r.IntN(2)]
	}
	table, model := NewTable[int](), map[Name]int{}
	for step := range 5000 {
		if prefix := random(); r.IntN(3) == 0 {
			table.Delete(prefix)
			delete(model, prefix)
		} else {
			table.Set(prefix, step)
			model[prefix] = step
		}

		name := random()
		var got, want []Name
		for prefix := range model {
			if name.HasPrefix(prefix) {
				want = append(want, prefix)
			}
		}
		slices.SortFunc(want, func(a, b Name) int { return len(b) - len(a) })
		for prefix := range table.Matches(name) {
			got = append(got, prefix)
		}
		if !slices.Equal(got, want) {
			t.Fatalf("%s matches %v, want %v", name, got, want)
		}
		if value, ok := table.Longest(name); ok != (want != nil) || (ok && value != model[want[0]]) {
			t.Fatalf("Longest(%s) = %d, %v; its prefixes are %v", name, value, ok, want)
		}
		wantValue, held := model[name]
		if value, ok := table.Get(name); ok != held || value != wantValue {
			t.Fatalf("Get(%s) = %d, %v; want %d, %v", name, value, ok, wantValue, held)
		}
	}
}
