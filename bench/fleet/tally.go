//go:build linux

package main

import (
	"errors"
	"slices"
	"sync"
	"time"
)

// A tally counts requests by how they ended.
type tally struct {
	mu                                      sync.Mutex
	requests, failed, wrong, old, overtaken int
	first                                   error
}

func isLie(err error) bool { return errors.Is(err, errWrongBody) || errors.Is(err, errOldBody) }

func (t *tally) add(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.requests++
	switch {
	case errors.Is(err, errWrongBody):
		t.wrong++
	case errors.Is(err, errOldBody):
		t.old++
	case errors.Is(err, errOvertaken):
		t.overtaken++
		return
	case err != nil:
		t.failed++
	}
	if t.first == nil {
		t.first = err
	}
}

func (t *tally) figures() []figure {
	t.mu.Lock()
	defer t.mu.Unlock()
	figures := []figure{note("requests %d", t.requests), exactly("failed", t.failed, 0), exactly("wrong", t.wrong, 0), exactly("old", t.old, 0)}
	if t.overtaken > 0 {
		figures = append(figures, note("large downloads cut by a change %d", t.overtaken))
	}
	if t.first != nil {
		figures = append(figures, note("the first: %v", t.first))
	}
	return figures
}

// A window collects how long requests take.
type window struct {
	mu    sync.Mutex
	times []time.Duration
}

func (w *window) add(d time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.times = append(w.times, d)
}

func (w *window) sorted() latencies {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Sorted(slices.Values(w.times))
}

// latencies are sorted, and there is at least one.
type latencies []time.Duration

func (l latencies) percentile(p int) time.Duration { return l[(len(l)-1)*p/100] }
func (l latencies) longest() time.Duration         { return l[len(l)-1] }
