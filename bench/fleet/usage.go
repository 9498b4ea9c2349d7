//go:build linux

package main

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/cairnproxy/cairn/config"
)

// usage is what a node's process holds at one moment. Memory is in MiB.
type usage struct{ resident, heap, goroutines, descriptors float64 }

// parseUsage reads the text of /metrics.
func parseUsage(metrics string) (u usage, err error) {
	for name, into := range map[string]*float64{
		"process_resident_memory_bytes": &u.resident,
		"go_memstats_heap_alloc_bytes":  &u.heap,
		"go_goroutines":                 &u.goroutines,
		"process_open_fds":              &u.descriptors,
	} {
		_, rest, _ := strings.Cut("\n"+metrics, "\n"+name+" ")
		digits, _, _ := strings.Cut(rest, "\n")
		*into, err = strconv.ParseFloat(digits, 64)
		if err != nil || math.IsNaN(*into) || *into <= 0 {
			return usage{}, fmt.Errorf("the metrics give no positive %s", name)
		}
	}
	u.resident, u.heap = u.resident/float64(config.MiB), u.heap/float64(config.MiB)
	return u, nil
}

// flatness judges each node's samples, which are a second apart.
func flatness(nodes [][]usage, budget config.Size) []figure {
	peak := 0.0
	for _, samples := range nodes {
		for _, u := range samples {
			peak = max(peak, u.resident)
		}
	}
	// Idle connections between nodes outlast the burst that opened them by a minute.
	const idleConnections = 20
	// The log of purges and a small disk's index are stated apart from the bound, in MiB.
	const besideBudget = 10
	return []figure{
		atMost("peak resident", "%.0f MiB", peak, 1.25*float64(budget/config.MiB)+48+besideBudget),
		growth("heap MiB", 5, nodes, func(u usage) float64 { return u.heap }),
		growth("goroutines", idleConnections, nodes, func(u usage) float64 { return u.goroutines }),
		growth("descriptors", idleConnections, nodes, func(u usage) float64 { return u.descriptors }),
	}
}

// growth reports the node whose floor has risen most between the start, after a
// minute to warm up, and the end. Garbage and bursts raise the peaks; only a leak
// raises the floor.
func growth(name string, allowed float64, nodes [][]usage, of func(usage) float64) figure {
	const minute = 60
	floor := func(samples []usage) float64 {
		lowest := math.Inf(1)
		for _, u := range samples {
			lowest = min(lowest, of(u))
		}
		return lowest
	}
	from, to := math.Inf(1), 0.0
	for _, samples := range nodes {
		span := max(minute, len(samples)/6)
		if len(samples) < minute+span {
			return figure{name + ": too few samples", true}
		}
		if early, late := floor(samples[minute:minute+span]), floor(samples[len(samples)-span:]); late-early > to-from {
			from, to = early, late
		}
	}
	return atMost(fmt.Sprintf("%s %.0f to", name, from), "%.0f", to, from+allowed)
}
