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
	// OnlyAnalytics counts those whose cookies were all for analytics, and NeverFresh those with a lifetime of 0.
	OnlyAnalytics float64 `json:"only_analytics"`
	NeverFresh    float64 `json:"never_fresh"`
	// Dropped and Kept are the filter of names that was in force. A new rule replaces it.
	Dropped []string `json:"dropped"`
	Kept    []string `json:"kept"`
}

func newTally() *Tally {
	return &Tally{Examples: Counts{}, Names: Counts{}, Fields: Counts{}, Static: Counts{}}
}

func (t *Tally) counts() []Counts { return []Counts{t.Examples, t.Names, t.Fields, t.Static} }

func (t *Tally) add(other *Tally) {
	if other == nil {
		return
	}
	t.Requests, t.Inspected = t.Requests+other.Requests, t.Inspected+other.Inspected
	t.OnlyAnalytics, t.NeverFresh = t.OnlyAnalytics+other.OnlyAnalytics, t.NeverFresh+other.NeverFresh
	t.Dropped, t.Kept = union(t.Dropped, other.Dropped), union(t.Kept, other.Kept)
	for i, counts := range other.counts() {
		for key, count := range counts {
			t.counts()[i][key] += count
		}
	}
}

// fade halves all counts, and reports whether any is left.
func (t *Tally) fade() bool {
	t.Requests, t.Inspected, t.OnlyAnalytics, t.NeverFresh = t.Requests/2, t.Inspected/2, t.OnlyAnalytics/2, t.NeverFresh/2
	for _, counts := range t.counts() {
		for key := range counts {
			counts[key] /= 2
		}
	}
	return t.Requests >= 0.1
}

func union(a, b []string) []string {
	all := slices.Clone(a)
	for _, item := range b {
		if !slices.Contains(all, item) {
			all = append(all, item)
		}
	}
	return all
}

// Counts has the most frequent of some strings, by the algorithm of Misra and Gries: one that finds
// no room costs every other one count. So a count is never too high.
type Counts map[string]float64

// count ignores an empty key, and copies one that it keeps.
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
