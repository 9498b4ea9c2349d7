package peer

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"syscall"

	"github.com/cairnproxy/cairn/internal/base/socket"
)

// connect returns a carrier on a new connection, or on a session that another call has just made.
func (c *Client) connect(ctx context.Context, l *link) (carrier, error) {
	if !l.onlySerial.Load() {
		before := l.dialFailed.Load()
		if err := l.dialing.Acquire(ctx, 1); err != nil {
			return nil, err
		}
		defer l.dialing.Release(1)
		if failed := l.dialFailed.Load(); failed != before {
			return nil, *failed
		}
		if carrier := l.take(); carrier != nil {
			return carrier, nil
		}
	}
	w, err := c.handshake(ctx, l, multiplexed, serial)
	if err != nil {
		if ctx.Err() == nil {
			l.dialFailed.Store(&err)
		}
		return nil, err
	}
	isSerial := w.conn.TLS().ConnectionState().NegotiatedProtocol != multiplexed
	l.onlySerial.Store(isSerial)
	if isSerial {
		return newSerialConn(w, l), nil
	}

	s := newSession(w.conn, &c.buffers, w)
	first := s.open()
	started := c.tasks.Go(func(ctx context.Context) {
		defer context.AfterFunc(ctx, func() { s.fail(net.ErrClosed) })()
		_ = s.run(w.conn, nil) // its calls report why it has ended
	})
	if !started {
		s.fail(net.ErrClosed)
	}
	l.adopt(s)
	return first, nil
}

// handshake returns a new connection, with the watchdog for it.
func (c *Client) handshake(ctx context.Context, l *link, protocols ...string) (*watchdog, error) {
	raw, err := l.dial(ctx, c.dial)
	if err != nil {
		return nil, err
	}
	w := &watchdog{conn: socket.New(raw, busyTicks*l.tick(), &c.buffers), tick: l.tick(), giveUp: l.patience()}
	w.conn.Secure(tls.Client, tlsConfig(c.keys(), protocols...))
	if err := w.handshake(ctx); err != nil {
		w.conn.Abort()
		return nil, err
	}
	l.heard.Add(1)
	return w, nil
}

// Refuses reports whether nothing listens at a peer's address, on a machine that is there to say so.
func (c *Client) Refuses(ctx context.Context, to Target) bool {
	conn, err := c.dial(ctx, to)
	if err == nil {
		_ = conn.Close() // it was not used
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}
