package tasks

import (
	"context"
	"sync"
)

// Watermark is a number that only rises, and can be waited for. The zero value is at zero.
type Watermark struct {
	mu     sync.Mutex
	level  uint64
	raised chan struct{} // nil while nobody waits
}

// Load returns the level.
func (w *Watermark) Load() uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.level
}

// Raise sets the level, unless that would lower it.
func (w *Watermark) Raise(level uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.level = max(w.level, level)
	if w.raised != nil {
		close(w.raised)
		w.raised = nil
	}
}

// Await waits for a level, and reports false if ctx ended first.
func (w *Watermark) Await(ctx context.Context, level uint64) bool {
	for raised := w.below(level); raised != nil; raised = w.below(level) {
		select {
		case <-raised:
		case <-ctx.Done():
			return false
		}
	}
	return true
}

// below returns nil if w has reached a level, and otherwise a channel that the next Raise closes.
func (w *Watermark) below(level uint64) <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.level >= level {
		return nil
	}
	if w.raised == nil {
		w.raised = make(chan struct{})
	}
	return w.raised
}
