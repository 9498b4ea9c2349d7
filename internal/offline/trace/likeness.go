package trace

import (
	"slices"
	"strconv"
	"strings"
)

// likeness is how much a number of a log behaves like a size, which stays the same for one object
// and differs between objects.
type likeness int

const (
	fractional likeness = iota // a duration
	impossible                 // a status, or nearly always nothing
	unlikely
	possible
	likely
)

// minEvidence is how many objects, or repeated requests, are needed to judge a number.
const minEvidence = 3

// findSize returns the place of the size among count numbers, from 1. rival is the place of
// another number that could be the size, or zero if the sample leaves no doubt.
func findSize(sample []numberedEntry, count int) (place, rival int) {
	all := make([]likeness, count)
	for i := range all {
		all[i] = judge(sample, i)
	}
	best := slices.Index(all, likely)
	doubtful := possible
	if best < 0 { // the common format has the size first
		doubtful = unlikely
		best = slices.IndexFunc(all, func(l likeness) bool { return l >= unlikely })
	}
	if best < 0 {
		doubtful = impossible
		best = max(slices.Index(all, impossible), 0)
	}
	for i, l := range all {
		if i != best && l >= doubtful {
			return best + 1, i + 1
		}
	}
	return best + 1, 0
}

func judge(sample []numberedEntry, index int) likeness {
	var empty, statuses, repeats, unchanged int
	last := map[string]int{}
	// A request's length varies too, but from one client only by the length of the target.
	values, beyondTarget := map[int]bool{}, map[int]bool{}
	for _, e := range sample {
		text := e.numbers.text[index]
		if strings.Contains(text, ".") {
			return fractional
		}
		value, _ := strconv.Atoi(text) // a dash is zero
		switch value {
		case 0:
			empty++
			continue
		case 200, 206, 304, 404, 500, 502, 503, 504:
			statuses++
		}
		object := e.host + e.target
		if before, seen := last[object]; seen {
			repeats++
			if before == value {
				unchanged++
			}
		}
		last[object], values[value], beyondTarget[value-len(e.target)] = value, true, true
	}
	varies := len(values) > 1 && len(beyondTarget) > 1
	switch {
	case len(sample) == 0:
		return possible
	case empty == len(sample), len(last) >= minEvidence && statuses+empty == len(sample):
		return impossible
	case empty*2 > len(sample), len(last) >= minEvidence && !varies, repeats >= minEvidence && unchanged*2 < repeats:
		return unlikely
	case varies && repeats >= minEvidence && unchanged*10 >= repeats*9:
		return likely
	}
	return possible
}
