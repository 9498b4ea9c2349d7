package advice

import (
	"cmp"
	"maps"
	"slices"
	"strings"
)

const (
	maxCounted   = 24
	maxURLLength = 300
)

// Tally is the fetches that have had one reason. All but Requests are of those that were inspected.
type Tally struct {
	Requests  float64 `json:"requests"`
	Inspected float64 `json:"inspected"`
	Examples  Counts  `json:"examples"`
	// Names are of the cookies or the parameters that are to blame, and Fields of those in Vary.
	Names  Counts `json:"names"`
	Fields Counts `json:"fields"`
	// Static has patterns of the static files among them.
	Static Counts `json:"static"`
	// Learnt has the parameters that no body has depended on, each after its scope and a space.
	Learnt Counts `json:"learnt"`
	// OnlyAnalytics counts those whose cookies were all for analytics, NeverFresh those with a lifetime
	// of 0, and Unlike those whose body differed from that of another variant.
	OnlyAnalytics float64 `json:"only_analytics"`
	NeverFresh    float64 `json:"never_fresh"`
	Unlike        float64 `json:"unlike"`
}

func newTally() *Tally {
	return &Tally{Examples: Counts{}, Names: Counts{}, Fields: Counts{}, Static: Counts{}, Learnt: Counts{}}
}

func (t *Tally) counts() []Counts { return []Counts{t.Examples, t.Names, t.Fields, t.Static, t.Learnt} }

func (t *Tally) totals() []*float64 {
	return []*float64{&t.Requests, &t.Inspected, &t.OnlyAnalytics, &t.NeverFresh, &t.Unlike}
}

func (t *Tally) add(other *Tally) {
	if other == nil {
		return
	}
	for i, total := range other.totals() {
		*t.totals()[i] += *total
	}
	for i, counts := range other.counts() {
		for key, count := range counts {
			t.counts()[i][key] += count
		}
	}
}

// fade halves all counts, and reports whether any is left.
func (t *Tally) fade() bool {
	for _, total := range t.totals() {
		*total /= 2
	}
	for _, counts := range t.counts() {
		for key := range counts {
			counts[key] /= 2
		}
	}
	return t.Requests >= 0.1
}

// Counts has the most frequent of some strings, by the algorithm of Misra and Gries: when a new string
// finds no room, every count is lowered by one. So a count is never too high.
type Counts map[string]float64

// count counts a key, unless it is empty. It stores a copy, since the key may lie in a connection's buffer.
func (c Counts) count(key string) {
	if key == "" {
		return
	}
	if _, known := c[key]; known || len(c) < maxCounted {
		c[strings.Clone(key)]++
		return
	}
	for other := range c {
		c[other]--
		if c[other] <= 0 {
			delete(c, other)
		}
	}
	if len(c) < maxCounted {
		c[strings.Clone(key)]++
	}
}

// top returns the keys with at least some count, the most frequent first.
func (c Counts) top(least float64) []string {
	keys := slices.SortedFunc(maps.Keys(c), func(a, b string) int { return cmp.Or(cmp.Compare(c[b], c[a]), cmp.Compare(a, b)) })
	return slices.DeleteFunc(keys, func(key string) bool { return c[key] < least })
}

func (c Counts) sum() (total float64) {
	for _, count := range c {
		total += count
	}
	return total
}
