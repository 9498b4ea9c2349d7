package proxy

import (
	"context"
	"io"
	"net"
	"sync"
	"time"
)

const (
	// pieceSize is the most that is written to a client under one deadline.
	pieceSize = 256 << 10

	lingerTime    = 2 * time.Second
	watchInterval = 500 * time.Millisecond
)

// stallWriter gives each piece of a write its own deadline, so that a stalled
// transfer ends and a long one does not.
type stallWriter struct {
	to          io.Writer
	setDeadline func(time.Time) error
	stall       time.Duration
}

func (w stallWriter) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		_ = w.setDeadline(time.Now().Add(w.stall)) // a dead connection shows in the write
		var n int
		n, err = w.to.Write(p[written:min(len(p), written+pieceSize)])
		written += n
	}
	return written, err
}

// linger reads on for a moment after the last response. Closing a socket with
// unread bytes resets it, and a client that is still sending would lose the answer.
func linger(conn net.Conn) {
	if half, ok := conn.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		_ = conn.SetReadDeadline(time.Now().Add(lingerTime))
		_, _ = io.Copy(io.Discard, conn)
	}
}

// reset makes the closing of conn an error for the client, which is the only way
// to tell one of HTTP/1.0 that a body is cut short.
func reset(conn net.Conn) {
	if tcp, ok := conn.(interface{ SetLinger(int) error }); ok {
		_ = tcp.SetLinger(0)
	}
}

// watch notices a client that hangs up while nothing is being written to it, as
// during a long poll. fasthttp gives no sign of that. A nil *watch does nothing.
type watch struct {
	ctx    context.Context
	cancel context.CancelFunc

	mu    sync.Mutex
	timer *time.Timer
}

func newWatch(conn net.Conn) *watch {
	w := &watch{}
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

func (w *watch) stop() {
	if w != nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.timer.Stop()
		w.cancel()
	}
}
