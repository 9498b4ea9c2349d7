package topology

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
)

// Builtin returns the map that is written as line:N, tree:N or random:N, with sites
// named from 0, and reports whether spec is written so. A tree is binary, with 0 at its
// root. A random graph is a random tree with half as many links again.
func Builtin(spec string, seed uint64) (m Map, isBuiltin bool, err error) {
	shape, size, sized := strings.Cut(strings.ToLower(strings.TrimSpace(spec)), ":")
	random := rand.New(rand.NewPCG(seed, 0))
	parent := map[string]func(int) int{
		"line":   func(i int) int { return i - 1 },
		"tree":   func(i int) int { return (i - 1) / 2 },
		"random": random.IntN,
	}[shape]
	if parent == nil {
		return Map{}, false, nil
	}
	count := 15
	if sized {
		count, err = strconv.Atoi(size)
		if err != nil || count < 1 || count > MaxSites {
			return Map{}, true, fmt.Errorf("%q: the size must be 1 to %d, as in %s:10", spec, MaxSites, shape)
		}
	}

	for i := range count {
		m.Sites = append(m.Sites, Site(strconv.Itoa(i)))
		if i > 0 {
			m.Links = append(m.Links, Link{m.Sites[parent(i)], m.Sites[i]})
		}
	}
	for i := 0; shape == "random" && i < count/2; i++ {
		m.Links = append(m.Links, Link{m.Sites[random.IntN(count)], m.Sites[random.IntN(count)]})
	}
	return m, true, nil
}
