// Package pending lets many requests share one fetch: a table of the fetches in
// flight, and a buffer from which each reads the body at its own pace.
package pending

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
)

// ErrCrowded is the error of a request that finds too many waiting already.
var ErrCrowded = errors.New("too many requests wait for this fetch")

// Table holds a flight for each key. It is bounded by the requests being served.
type Table[K comparable, R any] struct {
	maxWaiters int64
	waiting    atomic.Int64

	mu      sync.Mutex
	flights map[K]*Flight[R]
}

// NewTable returns a table in which at most maxWaiters wait for one result.
func NewTable[K comparable, R any](maxWaiters int) *Table[K, R] {
	return &Table[K, R]{maxWaiters: int64(maxWaiters), flights: map[K]*Flight[R]{}}
}

// Join returns the flight for key. If there was none the caller leads a new one,
// and must Resolve and End it.
func (t *Table[K, R]) Join(key K) (f *Flight[R], leading bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f = t.flights[key]
	if f != nil {
		return f, false
	}
	f = &Flight[R]{maxWaiters: t.maxWaiters, waiting: &t.waiting, resolved: make(chan struct{})}
	f.end = func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.flights[key] == f {
			delete(t.flights, key)
		}
	}
	t.flights[key] = f
	return f, true
}

// Waiting returns how many requests are waiting for another's fetch to begin.
func (t *Table[K, R]) Waiting() int { return int(t.waiting.Load()) }

// Flight is one fetch. A nil *Flight is one that nobody can join.
type Flight[R any] struct {
	maxWaiters int64
	waiters    atomic.Int64
	waiting    *atomic.Int64 // on all flights
	resolve    sync.Once
	resolved   chan struct{}
	result     R
	end        func()
}

// Resolve gives the result to all who wait, and to those who join until End. Only
// the first call counts.
func (f *Flight[R]) Resolve(result R) {
	if f != nil {
		f.resolve.Do(func() {
			f.result = result
			close(f.resolved)
		})
	}
}

// End takes the flight out of its table. Anyone may call it, any number of times.
func (f *Flight[R]) End() {
	if f != nil {
		f.end()
	}
}

// Resolved reports whether the result is there already.
func (f *Flight[R]) Resolved() bool {
	select {
	case <-f.resolved:
		return true
	default:
		return false
	}
}

// Wait returns the first of f and other to have a result. other may be nil.
func (f *Flight[R]) Wait(ctx context.Context, other *Flight[R]) (first *Flight[R], result R, err error) {
	if f.Resolved() { // no wait, so no place among the waiters is needed
		return f, f.result, nil
	}
	defer f.waiters.Add(-1)
	if f.waiters.Add(1) > f.maxWaiters {
		return nil, result, ErrCrowded
	}
	f.waiting.Add(1)
	defer f.waiting.Add(-1)
	other = cmp.Or(other, f)
	select {
	case <-f.resolved:
		return f, f.result, nil
	case <-other.resolved:
		return other, other.result, nil
	case <-ctx.Done():
		return nil, result, ctx.Err()
	}
}
