package socket

import (
	"io"
	"net"
	"time"

	"github.com/cairnproxy/cairn/internal/base/stall"
)

const (
	// PieceSize is the most that is written to a client under one deadline.
	PieceSize = 64 << 10

	lingerTime = 2 * time.Second
)

// StallWriter gives each piece of a write its own deadline, so that a stalled
// transfer ends and a long one does not. It is for writers that cannot go on after
// a deadline; for a socket, package stall is more exact.
type StallWriter struct {
	To          io.Writer
	SetDeadline func(time.Time) error
	Stall       time.Duration
}

func (w StallWriter) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		_ = w.SetDeadline(time.Now().Add(w.Stall)) // a dead connection shows in the write
		var n int
		n, err = w.To.Write(p[written:min(len(p), written+PieceSize)])
		written += n
	}
	return written, err
}

// Sender writes to a client's connection.
type Sender struct {
	conn      net.Conn
	stall     time.Duration
	rawSocket *rawWriter // nil if the connection is not a TCP socket on Linux
}

// NewSender returns a sender that gives up on a client that takes nothing for timeout.
func NewSender(conn net.Conn, timeout time.Duration) Sender {
	return Sender{conn: conn, stall: timeout}
}

// Send writes head and then body, in one system call if the socket has room.
func (s Sender) Send(head, body []byte) error {
	if s.rawSocket != nil {
		n := s.rawSocket.write(head, body)
		head, body = head[min(n, len(head)):], body[max(n-len(head), 0):]
		if len(head)+len(body) == 0 {
			return nil
		}
	} else if len(head) > 0 && len(body) <= 16<<10 { // one TLS record, not two
		head, body = append(head, body...), nil
	}

	var w io.Writer = stall.Conn{Conn: s.conn, Timeout: s.stall}
	if bare(s.conn) != s.conn {
		w = StallWriter{s.conn, s.conn.SetWriteDeadline, s.stall}
	}
	if _, err := w.Write(head); err != nil {
		return err
	}
	if _, err := w.Write(body); err != nil {
		return err
	}
	return s.conn.SetWriteDeadline(time.Time{})
}

func (s Sender) Write(p []byte) (int, error) {
	if err := s.Send(nil, p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// Linger reads on for a moment after the last response. Closing a socket with
// unread bytes resets it, and a client that is still sending would lose the answer.
func Linger(conn net.Conn) {
	if half, ok := conn.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		_ = conn.SetReadDeadline(time.Now().Add(lingerTime))
		_, _ = io.Copy(io.Discard, conn)
	}
}

// Reset makes the closing of conn an error for the client, which is the only way
// to tell one of HTTP/1.0 that a body is cut short.
func Reset(conn net.Conn) {
	if tcp, ok := bare(conn).(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // it fails only if the client has gone
	}
}

// bare returns the socket beneath a connection.
func bare(conn net.Conn) net.Conn {
	for {
		wrapped, ok := conn.(interface{ NetConn() net.Conn })
		if !ok {
			return conn
		}
		conn = wrapped.NetConn()
	}
}
