package peer

import (
	"context"
	"io"
	"net"
	"time"
)

// Tunnel makes a call whose handler answers with [Message.Tunnel], and returns a
// connection to the far end of that. From then on there are no frames and no beats, so it
// is closed if the peer fails another call, or is no longer retained.
func (c *Client) Tunnel(ctx context.Context, to Target, op Op, payload []byte) (net.Conn, error) {
	l := c.link(to)
	if l.broken.Load() {
		return nil, ErrDown
	}
	cn, err := l.connect(ctx, c.dial, c.keys())
	if err != nil {
		return nil, c.blame(ctx, l, err)
	}
	defer context.AfterFunc(ctx, func() { _ = cn.raw.Close() })()
	err = cn.sendMessage(op, Message{Payload: payload})
	if err == nil {
		_, _, _, err = cn.readHead(nil)
	}
	if err != nil {
		_ = cn.raw.Close()
		return nil, c.blame(ctx, l, unexpected(err))
	}
	l.tunnels.Store(cn, struct{}{})
	return cn.unframe(func() { l.tunnels.Delete(cn) }), nil
}

func (l *link) closeTunnels() {
	for cn := range l.tunnels.Range {
		_ = cn.(*conn).raw.Close()
	}
}

// unframed is a connection that has become a tunnel.
type unframed struct {
	net.Conn
	framed *conn
	closed func()
}

func (c *conn) unframe(closed func()) net.Conn {
	c.patient.endless.Store(true)
	_ = c.raw.SetDeadline(time.Time{}) // a failure shows in the next read
	return unframed{c.secure, c, closed}
}

// NetConn returns the socket beneath.
func (u unframed) NetConn() net.Conn { return u.framed.raw }

func (u unframed) Read(p []byte) (int, error) { return u.framed.r.Read(p) }

func (u unframed) Close() error {
	u.closed()
	return u.framed.raw.Close()
}

// Tunnels returns the number that are open.
func (s *Server) Tunnels() int64 { return s.tunnels.Load() }

// splice answers a call, and then copies both ways until either end closes.
func (s *Server) splice(c *conn, op Op, far net.Conn) error {
	s.tunnels.Add(1)
	defer s.tunnels.Add(-1)
	defer far.Close()
	if err := c.sendMessage(op, Message{}); err != nil {
		return err
	}
	near, sent := c.unframe(func() {}), make(chan struct{})
	go func() {
		defer close(sent)
		if _, err := io.Copy(far, near); err != nil {
			// The far end may have stopped reading only to answer.
			_ = far.SetReadDeadline(time.Now().Add(time.Second))
			return
		}
		_ = far.Close()
	}()
	_, err := io.Copy(near, far)
	_ = near.Close()
	<-sent
	return err
}
