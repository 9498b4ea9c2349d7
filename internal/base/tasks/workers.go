package tasks

import (
	"context"
	"sync/atomic"
)

// maxIdleWorkers bounds the goroutines that wait for work.
const maxIdleWorkers = 256

// Workers runs the requests of multiplexed connections on goroutines that it reuses. A new
// goroutine would grow its stack for each, which costs as much as a hit.
type Workers struct {
	group *Group
	jobs  chan Job
	idle  atomic.Int32
}

// Job is the work of one request.
type Job interface{ Run() }

// NewWorkers returns workers that end with their group.
func NewWorkers(group *Group) *Workers {
	return &Workers{group: group, jobs: make(chan Job)}
}

// Go runs a job at once, and reports false if the group is closed.
func (w *Workers) Go(job Job) bool {
	select {
	case w.jobs <- job:
		return true
	default:
		return w.group.Go(func(ctx context.Context) {
			for ; job != nil; job = w.await(ctx) {
				job.Run()
			}
		})
	}
}

// await returns the worker's next job, or nil if too many workers are idle or the group has closed.
func (w *Workers) await(ctx context.Context) Job {
	defer w.idle.Add(-1)
	if w.idle.Add(1) > maxIdleWorkers {
		return nil
	}
	select {
	case job := <-w.jobs:
		return job
	case <-ctx.Done():
		return nil
	}
}
