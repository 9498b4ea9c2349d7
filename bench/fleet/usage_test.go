//go:build linux

package main

import (
	"strings"
	"testing"
)

const someMetrics = `go_goroutines 90
# HELP go_memstats_heap_alloc_bytes Number of heap bytes allocated and currently in use.
go_memstats_heap_alloc_bytes_total 9e+09
go_memstats_heap_alloc_bytes 2.097152e+06
process_open_fds 40
process_resident_memory_bytes 3.145728e+06
`

func TestParseUsage(t *testing.T) {
	want := usage{resident: 3, heap: 2, goroutines: 90, descriptors: 40}
	if got, err := parseUsage(someMetrics); got != want || err != nil {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
	if _, err := parseUsage(strings.Replace(someMetrics, "open_fds", "max_fds", 1)); err == nil {
		t.Error("a missing metric would pass for a flat one")
	}
}

func FuzzParseUsage(f *testing.F) {
	f.Add(someMetrics)
	f.Add(strings.Replace(someMetrics, "90", "NaN", 1))
	f.Fuzz(func(t *testing.T, metrics string) {
		u, err := parseUsage(metrics)
		if usable := u.goroutines > 0 && u.descriptors > 0; usable != (err == nil) {
			t.Errorf("%+v, %v", u, err)
		}
	})
}

func TestLeakIsToldFromABurst(t *testing.T) {
	for name, test := range map[string]struct {
		change func(u *usage, second float64)
		want   string
	}{
		"steady":           {func(*usage, float64) {}, verdictOK},
		"warming up":       {func(u *usage, second float64) { u.heap = min(second, u.heap) }, verdictOK},
		"burst at the end": {func(u *usage, second float64) { u.goroutines += max(0, second-1700) }, verdictOK},
		"heap":             {func(u *usage, second float64) { u.heap += second / 200 }, verdictMiss},
		"goroutines":       {func(u *usage, second float64) { u.goroutines += second / 60 }, verdictMiss},
		"descriptors":      {func(u *usage, second float64) { u.descriptors += second / 60 }, verdictMiss},
		"over the budget":  {func(u *usage, _ float64) { u.resident = 79 }, verdictMiss},
	} {
		nodes := make([][]usage, 2)
		for second := range 1800 {
			u := usage{resident: 60, heap: 30, goroutines: 100, descriptors: 50}
			nodes[0] = append(nodes[0], u)
			test.change(&u, float64(second))
			nodes[1] = append(nodes[1], u)
		}
		if got, text := judge(flatness(nodes, soakMemory), nil); got != test.want {
			t.Errorf("%s: %s, want %s: %s", name, got, test.want, text)
		}
	}
}
