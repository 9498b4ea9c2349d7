// Package history keeps a node's traffic of the last minutes, for the dashboard's charts.
package history

import (
	"context"
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

// length is in seconds, and is as much as the dashboard shows.
const length = 300

// History is safe for concurrent use.
type History struct {
	mu      sync.Mutex
	seconds []admin.Traffic // the latest first
}

// Start reads counts that run from the node's start, once a second until the group closes.
func Start(group *tasks.Group, count func() admin.Traffic) *History {
	h, before, then := &History{}, admin.Traffic{}, time.Now()
	group.Every(time.Second, nil, func(context.Context) {
		now, elapsed := count(), max(time.Since(then).Round(time.Second), time.Second) // a stalled process misses ticks
		h.add(now.Plus(before.Times(-1)).Times(1/elapsed.Seconds()), int(elapsed/time.Second))
		before, then = now, time.Now()
	})
	return h
}

func (h *History) add(second admin.Traffic, times int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.seconds = slices.Insert(h.seconds, 0, slices.Repeat([]admin.Traffic{second}, min(times, length))...)
	h.seconds = h.seconds[:min(len(h.seconds), length)]
}

// Seconds returns the traffic of each second, the latest first.
func (h *History) Seconds() []admin.Traffic {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.seconds)
}

// Sum adds up the histories of nodes. It aligns them at the present, so clocks need not agree.
func Sum(histories iter.Seq[[]admin.Traffic]) []admin.Traffic {
	sum := []admin.Traffic{}
	for seconds := range histories {
		for age, second := range seconds {
			if age == len(sum) {
				sum = append(sum, admin.Traffic{})
			}
			sum[age] = sum[age].Plus(second)
		}
	}
	return sum
}
