// Package logqueue keeps a log that is slow or blocked from holding up whoever writes to it.
package logqueue

import (
	"bytes"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
)

const (
	// maxQueued is how much may wait. Lines beyond that are dropped.
	maxQueued = 4 << 20
	// pause lets lines gather, so that a busy log takes few writes.
	pause = 5 * time.Millisecond
	// patience bounds the wait for a writer that may be blocked for good.
	patience = time.Second
)

var errFull = errors.New("the log is not taking lines as fast as they come")

// Queue passes lines on to a writer, from a goroutine of its own. It is safe for concurrent use.
type Queue struct {
	to     io.Writer
	onLoss func(lines int, cause error)
	wake   tasks.Signal

	mu      sync.Mutex
	queued  []byte
	written chan struct{} // closed when what is queued now has been written
	closed  bool
}

// Start returns a queue, which the caller must close. onLoss must not block.
func Start(to io.Writer, onLoss func(lines int, cause error)) *Queue {
	q := &Queue{to: to, onLoss: onLoss, wake: tasks.NewSignal(), written: make(chan struct{})}
	go q.run()
	return q
}

// Write queues whole lines, or drops them. It never blocks and never fails.
func (q *Queue) Write(lines []byte) (int, error) {
	q.mu.Lock()
	fits := len(q.queued)+len(lines) <= maxQueued
	if fits && !q.closed {
		q.queued = append(q.queued, lines...)
	}
	q.mu.Unlock()
	if fits {
		q.wake.Raise()
	} else {
		q.onLoss(countLines(lines), errFull)
	}
	return len(lines), nil
}

func countLines(text []byte) int { return bytes.Count(text, []byte("\n")) }

func (q *Queue) run() {
	var batch []byte
	for range q.wake {
		q.mu.Lock()
		written, closed := q.written, q.closed
		batch, q.queued = q.queued, batch[:0]
		if !closed {
			q.written = make(chan struct{})
		}
		q.mu.Unlock()

		if len(batch) > 0 {
			if n, err := q.to.Write(batch); err != nil {
				q.onLoss(countLines(batch[n:]), err)
			}
		}
		close(written)
		if closed {
			return
		}
		time.Sleep(pause)
	}
}

// Flush waits for the lines so far to be written, for at most a second.
func (q *Queue) Flush() { q.await(false) }

// Close flushes the queue and ends its goroutine. If a write is blocked, the goroutine ends when that
// write returns.
func (q *Queue) Close() { q.await(true) }

func (q *Queue) await(closing bool) {
	q.mu.Lock()
	q.closed = q.closed || closing
	written := q.written
	q.mu.Unlock()
	q.wake.Raise()
	select {
	case <-written:
	case <-time.After(patience):
	}
}
