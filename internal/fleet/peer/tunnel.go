package peer

import (
	"context"
	"io"
	"net"
	"time"
)

// Tunnel makes a call whose handler answers with [Message.Tunnel], and returns a connection to the far
// end. A tunnel has a cairn/1 connection to itself, and carries no frames and no beats. So it cannot
// notice a dead peer, and is closed when the peer fails another call or is no longer retained.
func (c *Client) Tunnel(ctx context.Context, to Target, op Op, payload []byte) (net.Conn, error) {
	l := c.link(to)
	if l.broken.Load() {
		return nil, errDown
	}
	w, err := c.handshake(ctx, l, serial)
	if err != nil {
		return nil, c.blame(ctx, l, err)
	}
	own := newSerialConn(w, l)
	defer context.AfterFunc(ctx, own.Abort)()
	cn := framed(own, &c.buffers)
	err = cn.sendMessage(op, Message{Payload: payload})
	if err == nil {
		_, _, _, err = cn.readHead(nil)
	}
	if err != nil {
		own.Abort()
		return nil, c.blame(ctx, l, unexpected(err))
	}
	l.tunnels.Store(own, struct{}{})
	return own.unframe(func() { l.tunnels.Delete(own) }), nil
}

func (l *link) closeTunnels() {
	for tunnel := range l.tunnels.Range {
		tunnel.(*serialConn).Abort()
	}
}

// unframed is a connection that has become a tunnel.
type unframed struct {
	*serialConn
	closed func()
}

// unframe turns c into a tunnel, whose deadlines are its user's to set. Closing the tunnel calls closed.
func (c *serialConn) unframe(closed func()) net.Conn {
	c.watchdog = nil
	c.AllowStalls()
	_ = c.SetDeadline(time.Time{}) // a failure shows in the next read
	return unframed{c, closed}
}

func (u unframed) Close() error {
	u.closed()
	u.Abort()
	return nil
}

// Tunnels returns the number of open tunnels.
func (s *Server) Tunnels() int64 { return s.tunnels.Load() }

// splice answers a call, and then copies both ways until either end closes.
func (s *Server) splice(c *conn, own *serialConn, op Op, far net.Conn) error {
	s.tunnels.Add(1)
	defer s.tunnels.Add(-1)
	defer far.Close()
	if err := c.sendMessage(op, Message{}); err != nil {
		return err
	}
	near, sent := own.unframe(func() {}), make(chan struct{})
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
