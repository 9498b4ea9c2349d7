package peer

import (
	"bufio"
	"context"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/base/socket"
)

// serialConn is a connection of cairn/1. It is a [carrier].
type serialConn struct {
	*socket.Conn
	reader   *bufio.Reader
	watchdog *watchdog // nil once it is a tunnel
	link     *link     // nil on the callee's side
}

func newSerialConn(w *watchdog, l *link) *serialConn {
	c := &serialConn{Conn: w.conn, watchdog: w, link: l}
	c.reader = bufio.NewReaderSize(serialSource{c}, 4<<10)
	return c
}

func (c *serialConn) Read(p []byte) (int, error) { return c.reader.Read(p) }
func (c *serialConn) finish()                    { c.link.put(c) }

// serialSource fills the reader of a connection.
type serialSource struct{ *serialConn }

func (s serialSource) Read(p []byte) (int, error) {
	if s.watchdog == nil {
		return s.Conn.Read(p)
	}
	n, err := s.watchdog.Read(p)
	if n > 0 && s.link != nil {
		s.link.heard.Add(1)
	}
	return n, err
}

// serveSerial answers the calls of a connection, one after another.
func (s *Server) serveSerial(ctx context.Context, serial *serialConn) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c := framed(serial, &s.buffers)
	pulse := newPulse(c, func() {
		serial.Abort()
		cancel()
	})
	for {
		call, err := c.readCall()
		if err != nil {
			return err
		}
		// A secret that has been withdrawn no longer opens old connections.
		if err := s.keys().Verify(serial.TLS().ConnectionState()); err != nil {
			return err
		}
		pulse.start()
		far, err := s.answer(ctx, c, call)
		pulse.stop()
		if far != nil {
			return s.splice(c, serial, call.Op, far)
		}
		if err != nil {
			return err
		}
	}
}

// pulse sends beats on a connection while a call is being answered. A beat that
// cannot be sent is also how the server learns that the caller has gone.
type pulse struct {
	conn   *conn
	gone   func()
	timer  *time.Timer
	active atomic.Bool
}

func newPulse(c *conn, gone func()) *pulse {
	p := &pulse{conn: c, gone: gone}
	p.timer = time.AfterFunc(time.Hour, p.beat)
	p.timer.Stop()
	return p
}

func (p *pulse) start() {
	p.active.Store(true)
	p.timer.Reset(beatInterval)
}

func (p *pulse) stop() {
	p.active.Store(false)
	p.timer.Stop()
}

func (p *pulse) beat() {
	if !p.active.Load() {
		return
	}
	if p.conn.writing.TryLock() { // otherwise a frame is being sent, which does as well as a beat
		var err error
		if p.active.Load() { // checked under the lock, or the beat could end up in a tunnel's data
			_, err = p.conn.Write(appendHeader(nil, kindBeat, 0))
		}
		p.conn.writing.Unlock()
		if err != nil {
			p.gone()
			return
		}
	}
	p.timer.Reset(beatInterval)
}
