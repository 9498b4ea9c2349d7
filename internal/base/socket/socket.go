// Package socket is connections as a proxy needs them. A write fails when it stalls, and not when
// it is long. A response leaves in one system call, also under TLS. On Linux, the system calls
// bypass the scheduler, and a read that could find nothing is not made.
package socket

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// triesPerStall is how often a blocked write is tried again within one stall timeout. The kernel
// wakes a writer only when much of its buffer is free, which for a slow reader takes long. A new
// try finds whatever room there is.
const triesPerStall = 4

// socket is a connection beneath any TLS.
type socket struct {
	net.Conn
	raw    *rawSocket    // nil unless it is a TCP or unix socket on Linux
	stall  time.Duration // 0 for no limit
	reads  atomic.Uint64
	dry    bool   // a read times out at once
	unread []byte // comes before what the socket has

	writing sync.Mutex
	// corked, if set, collects what is written, so that many TLS records take one system call.
	corked *Buffer
}

func (s *socket) NetConn() net.Conn { return s.Conn }

func (s *socket) Read(p []byte) (n int, err error) {
	switch {
	case s.dry:
		err = os.ErrDeadlineExceeded
	case len(s.unread) > 0:
		n = copy(p, s.unread)
		s.unread = s.unread[n:]
	case s.raw == nil || len(p) == 0:
		n, err = s.Conn.Read(p)
	default:
		n, err = s.raw.read(p)
	}
	if n > 0 {
		s.reads.Add(1)
	}
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.corked != nil {
		s.corked.Bytes = append(s.corked.Bytes, p...)
		return len(p), nil
	}
	return s.write(p, nil, false)
}

// write needs the lock. With last, the kernel holds the bytes back for the FIN that follows.
func (s *socket) write(head, body []byte, last bool) (written int, err error) {
	if s.raw != nil {
		written = s.raw.tryWrite(head, body, last)
		if written == len(head)+len(body) {
			return written, nil // without a deadline
		}
	}
	for _, rest := range [][]byte{head[min(written, len(head)):], body[max(written-len(head), 0):]} {
		if len(rest) > 0 && err == nil {
			var n int
			n, err = s.writeSlowly(rest)
			written += n
		}
	}
	return written, err
}

func (s *socket) writeSlowly(p []byte) (written int, err error) {
	if s.stall == 0 {
		return s.Conn.Write(p)
	}
	defer func() { _ = s.SetWriteDeadline(time.Time{}) }() // a failure shows in the next write
	if bare(s.Conn) != s.Conn {                            // it may be TLS, which cannot go on after a deadline
		return StallWriter{s.Conn, s.SetWriteDeadline, s.stall}.Write(p)
	}
	err = s.untilStalled(func() (bool, error) {
		n, err := s.Conn.Write(p[written:])
		written += n
		return n > 0, err
	})
	return written, err
}

// untilStalled calls write under a deadline, and again after each, until it has made no progress
// for the stall timeout.
func (s *socket) untilStalled(write func() (progressed bool, _ error)) error {
	for idle := 0; ; idle++ {
		if err := s.SetWriteDeadline(time.Now().Add(s.stall / triesPerStall)); err != nil {
			return err
		}
		progressed, err := write()
		if progressed {
			idle = 0
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) || idle == triesPerStall {
			return err
		}
	}
}

func (s *socket) cork(into *Buffer) {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.corked = into
}

func (s *socket) uncork() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	collected := s.corked
	s.corked = nil
	_, err := s.write(collected.Bytes, nil, false)
	return err
}

// bare returns the connection beneath all wrappers.
func bare(conn net.Conn) net.Conn {
	for {
		wrapped, ok := conn.(interface{ NetConn() net.Conn })
		if !ok {
			return conn
		}
		conn = wrapped.NetConn()
	}
}

// PieceSize is the most that a [StallWriter] writes under one deadline.
const PieceSize = 64 << 10

// StallWriter gives each piece of a write its own deadline, so that a stalled transfer ends and
// a long one does not. It is for writers that are not a [Conn], which is more exact.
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
