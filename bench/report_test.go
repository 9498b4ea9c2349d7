//go:build linux

package main

import (
	"testing"
	"time"
)

func TestResultsCompareMediansPerCPUSecond(t *testing.T) {
	rounds := func(hits ...uint64) []sample {
		var samples []sample
		for _, h := range hits {
			samples = append(samples, sample{hits: h, cpu: time.Second / 2, elapsed: time.Second})
		}
		return samples
	}
	results := []result{summarise(cairnName, kib, rounds(90, 10, 30)), summarise("nginx", kib, rounds(30, 10))}
	compareWithCairn(results)

	if got, want := results[0].HitsPerCPUSecond, (distribution{Median: 60, Min: 20, Max: 180}); got != want {
		t.Errorf("Cairn's hits per CPU second = %+v, want %+v", got, want)
	}
	if got := results[1].CairnRatio; got != 1.5 {
		t.Errorf("ratio to nginx = %v, want 1.5", got)
	}
}
