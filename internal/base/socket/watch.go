package socket

import (
	"context"
	"net"
	"sync"
	"time"
)

const watchInterval = 500 * time.Millisecond

// Watch notices a client that hangs up while nothing is read from it or written to it, as during
// a long poll. The zero value is ready, and may be used again after Stop.
type Watch struct {
	mu     sync.Mutex
	conn   net.Conn // nil while it is stopped
	timer  *time.Timer
	ctx    context.Context
	cancel context.CancelFunc
}

// Start watches conn, unless it does already. The context ends when the other end has closed.
func (w *Watch) Start(conn net.Conn) context.Context {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.conn != nil {
		return w.ctx
	}
	if w.ctx == nil || w.ctx.Err() != nil {
		w.ctx, w.cancel = context.WithCancel(context.Background())
	}
	w.conn = conn
	if w.timer == nil {
		w.timer = time.AfterFunc(watchInterval, w.check)
	} else {
		w.timer.Reset(watchInterval)
	}
	return w.ctx
}

func (w *Watch) check() {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case w.conn == nil:
	case probe(w.conn, peerClosed):
		w.cancel()
	default:
		w.timer.Reset(watchInterval)
	}
}

// Stop ends the watch. Whoever has used its context must have finished with that.
// A nil watch is stopped.
func (w *Watch) Stop() {
	if w == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.conn != nil {
		w.conn = nil
		w.timer.Stop()
	}
}
