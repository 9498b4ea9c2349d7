package hottest

import (
	"cmp"
	"slices"
)

// Entry is a resource, and how much it is asked for.
type Entry struct {
	Key uint64 `json:"key"`
	URL string `json:"url"`
	// Cut says that URL is only the start of one that is too long to keep.
	Cut bool `json:"cut,omitempty"`
	// Rate is in requests a second, over the recent past.
	Rate float64 `json:"rate"`
}

// Merge adds up the lists of several trackers. It returns at most limit entries, the
// hottest first.
func Merge(lists [][]Entry, limit int) []Entry {
	var merged []Entry
	places := map[uint64]int{}
	for _, e := range slices.Concat(lists...) {
		if i, seen := places[e.Key]; seen {
			merged[i].Rate += e.Rate
		} else {
			places[e.Key], merged = len(merged), append(merged, e)
		}
	}
	return rank(merged, limit)
}

func rank(entries []Entry, limit int) []Entry {
	slices.SortFunc(entries, func(a, b Entry) int { return cmp.Or(cmp.Compare(b.Rate, a.Rate), cmp.Compare(a.URL, b.URL)) })
	return entries[:min(len(entries), limit)]
}
