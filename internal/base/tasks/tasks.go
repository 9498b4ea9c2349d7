// Package tasks gives goroutines an owner, which can end them and wait for them.
package tasks

import (
	"context"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"
)

// Group owns running work. Once it is closed it starts no more.
type Group struct {
	ctx    context.Context
	cancel context.CancelFunc

	mu      sync.RWMutex // orders Enter before Close's wait
	running sync.WaitGroup
}

// NewGroup returns an open group.
func NewGroup() *Group {
	g := &Group{}
	g.ctx, g.cancel = context.WithCancel(context.Background())
	return g
}

// Context is done when the group is closed.
func (g *Group) Context() context.Context { return g.ctx }

// Enter counts the caller's own work as the group's, until Leave. It reports
// false if the group is closed.
func (g *Group) Enter() bool {
	g.mu.RLock()
	defer g.mu.RUnlock()
	if g.ctx.Err() != nil {
		return false
	}
	g.running.Add(1)
	return true
}

// Leave ends what Enter began.
func (g *Group) Leave() { g.running.Done() }

// Go runs f in a goroutine, unless the group is closed.
func (g *Group) Go(f func(ctx context.Context)) bool {
	if !g.Enter() {
		return false
	}
	go func() {
		defer g.Leave()
		f(g.ctx)
	}()
	return true
}

// Spawn is Go for the work of one request. A panic is logged, and ends only f.
func (g *Group) Spawn(logger *slog.Logger, f func(ctx context.Context)) bool {
	return g.Go(func(ctx context.Context) {
		defer func() {
			if cause := recover(); cause != nil {
				LogPanic(logger, cause)
			}
		}()
		f(ctx)
	})
}

// LogPanic logs what recover has returned, with the stack.
func LogPanic(logger *slog.Logger, cause any) {
	logger.Error("panic; one request is lost", "cause", cause, "stack", string(debug.Stack()))
}

// Every runs f after each interval, and soon after each raising of wake, which
// may be nil.
func (g *Group) Every(interval time.Duration, wake Signal, f func(ctx context.Context)) {
	g.Go(func(ctx context.Context) {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for {
			select {
			case <-ctx.Done():
			case <-ticker.C:
			case <-wake:
			}
			// select takes any of the cases that are ready, so ctx is checked again: f must not run after Close.
			if ctx.Err() != nil {
				return
			}
			f(ctx)
		}
	})
}

// Close cancels the group's context and waits for all its work.
func (g *Group) Close() {
	g.mu.Lock()
	g.cancel()
	g.mu.Unlock()
	g.running.Wait()
}

// Signal wakes a loop. Several calls of Raise while the loop is busy wake it once.
type Signal chan struct{}

// NewSignal returns a signal that is not raised.
func NewSignal() Signal { return make(Signal, 1) }

// Raise wakes the loop, and does not wait for it.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Wait returns when the signal has been raised, and reports false if ctx has ended.
func (s Signal) Wait(ctx context.Context) bool {
	select {
	case <-s:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Sleep waits for d, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
