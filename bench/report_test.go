//go:build linux

package main

import "testing"

func TestResultsCompareMediansOfOneUnit(t *testing.T) {
	rounds := func(values ...float64) (all [][]figure) {
		for _, value := range values {
			all = append(all, []figure{{"a", value}, {"b", 1}})
		}
		return all
	}
	results := compareWithCairn(append(summarise("t", cairnName, rounds(90, 10, 30)), summarise("t", nginxName, rounds(30, 10))...))

	if got, want := results[0].distribution, (distribution{Median: 30, Min: 10, Max: 90}); got != want {
		t.Errorf("Cairn has %+v, want %+v", got, want)
	}
	if a, b := results[1], results[3]; a.CairnRatio != 1.5 || b.CairnRatio != 1 {
		t.Errorf("nginx has %+v and %+v, want ratios of 1.5 and 1", a, b)
	}
}
