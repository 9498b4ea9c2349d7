package socket

import (
	"context"
	"net"
	"sync"
	"syscall"
	"time"
)

const watchInterval = 500 * time.Millisecond

// Watch notices a client that hangs up while nothing is being written to it, as
// during a long poll. fasthttp gives no sign of that. A nil *Watch does nothing.
type Watch struct {
	ctx    context.Context
	cancel context.CancelFunc

	mu    sync.Mutex
	timer *time.Timer
}

// NewWatch starts to watch conn.
func NewWatch(conn net.Conn) *Watch {
	w := &Watch{}
	w.ctx, w.cancel = context.WithCancel(context.Background())
	w.mu.Lock()
	defer w.mu.Unlock()
	w.timer = time.AfterFunc(watchInterval, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		switch {
		case w.ctx.Err() != nil:
		case hungUp(conn):
			w.cancel()
		default:
			w.timer.Reset(watchInterval)
		}
	})
	return w
}

// Context ends when the client has gone, or the watch is stopped.
func (w *Watch) Context() context.Context { return w.ctx }

// Stop ends the watch.
func (w *Watch) Stop() {
	if w != nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.timer.Stop()
		w.cancel()
	}
}

// hungUp reports whether the other end has closed conn, without reading from it.
func hungUp(conn net.Conn) (gone bool) {
	socket, ok := bare(conn).(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := socket.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) { gone = peerClosed(fd) })
	}
	return gone || err != nil
}
