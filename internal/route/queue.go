package route

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// The requests that wait for a turn at a route's origins are bounded in number and in time.
const (
	maxQueued    = 10_000
	maxQueueTime = 10 * time.Second
)

// ErrBusy is the error of a request that has not got its turn.
var ErrBusy = errors.New("too many requests are at the origin")

// queue holds a route to max-origin-requests.
type queue struct {
	limit   int
	turns   *semaphore.Weighted
	waiting atomic.Int64
}

// newQueue returns nil if there is no limit. It returns former if that has the same limit, so that
// requests from before a reload still count.
func newQueue(limit int, former *queue) *queue {
	switch {
	case limit == 0:
		return nil
	case former != nil && former.limit == limit:
		return former
	}
	return &queue{limit: limit, turns: semaphore.NewWeighted(int64(limit))}
}

// do calls send when it is its turn. The turn lasts until the body has been read or closed, unless
// that may go on for any length of time.
func (q *queue) do(ctx context.Context, patience time.Duration, send func() (message.Response, error)) (message.Response, error) {
	if err := q.await(ctx, patience); err != nil {
		return message.Response{}, err
	}
	release := sync.OnceFunc(func() { q.turns.Release(1) })
	resp, err := send()
	if err != nil || resp.Stream == nil || resp.Status == http.StatusSwitchingProtocols || resp.Header.MayFallSilent() {
		release()
	} else {
		resp.Stream = turn{resp.Stream, release}
	}
	return resp, err
}

func (q *queue) await(ctx context.Context, patience time.Duration) error {
	if q.turns.TryAcquire(1) {
		return nil
	}
	defer q.waiting.Add(-1)
	if q.waiting.Add(1) > maxQueued {
		return ErrBusy
	}
	ctx, cancel := context.WithTimeoutCause(ctx, min(patience, maxQueueTime), ErrBusy)
	defer cancel()
	if q.turns.Acquire(ctx, 1) != nil {
		return context.Cause(ctx)
	}
	return nil
}

// turn is a body that releases its request's turn when it ends or is closed.
type turn struct {
	message.Body
	release func()
}

func (t turn) Read(p []byte) (int, error) {
	n, err := t.Body.Read(p)
	if err != nil {
		t.release()
	}
	return n, err
}

func (t turn) Close() error {
	defer t.release()
	return t.Body.Close()
}
