package peer

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/cairnproxy/cairn/internal/base/socket"
)

// watchdog tells when a connection has been silent for too long. It counts ticks and not time, so
// that a pause of this process, however long, is one tick and is not blamed on the peer.
type watchdog struct {
	conn *socket.Conn
	tick time.Duration
	// giveUp is asked after each tick without progress.
	giveUp func(ticks int) bool

	reads uint64
	ticks int
}

func (w *watchdog) reset() { w.reads, w.ticks = w.conn.Reads(), 0 }

// expired is called after each tick. Bytes that this process is too busy to read count as progress.
func (w *watchdog) expired() bool {
	if w.conn.Reads() != w.reads || !w.conn.Quiet() {
		w.reset()
		return false
	}
	w.ticks++
	return w.giveUp(w.ticks)
}

// Read reads the connection until the watchdog expires.
func (w *watchdog) Read(p []byte) (int, error) {
	for w.reset(); ; {
		if err := w.conn.SetReadDeadline(time.Now().Add(w.tick)); err != nil {
			return 0, err
		}
		if n, err := w.conn.Read(p); n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) || w.expired() {
			return n, err
		}
	}
}

// handshake does the handshake of TLS, which cannot go on after a deadline.
func (w *watchdog) handshake(ctx context.Context) error {
	done := make(chan error, 1)
	go func() { done <- w.conn.TLS().HandshakeContext(ctx) }()
	for ticks := time.Tick(w.tick); ; {
		select {
		case err := <-done:
			return unexpected(err)
		case <-ticks:
			if w.expired() {
				w.conn.Abort()
				return errors.Join(os.ErrDeadlineExceeded, <-done)
			}
		}
	}
}
