//go:build linux && (amd64 || arm64)

package socket

import (
	"io"
	"iter"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// rawSocket makes its system calls itself. A hit is little more than a read and a write. These
// never block, so they can skip the scheduler's bookkeeping, and recv and send skip the kernel's
// file layer. The callbacks are methods bound once, so that a call allocates nothing.
type rawSocket struct {
	conn syscall.RawConn

	into     []byte
	received int
	readErr  error
	onRead   func(fd uintptr) (done bool)
	// next and stop are those of the coroutine that reads while pauses are expected.
	next func() (struct{}, bool)
	stop func()

	parts   [2]syscall.Iovec
	header  syscall.Msghdr
	flags   uintptr
	written int
	onWrite func(fd uintptr)
	onAsk   func(fd uintptr) (done bool)

	transfer   transfer
	onTransfer func(fd uintptr)
}

func newRawSocket(conn net.Conn) *rawSocket {
	var raw syscall.RawConn
	switch c := conn.(type) {
	case *net.TCPConn:
		raw, _ = c.SyscallConn() // nil if it is closed
	case *net.UnixConn:
		raw, _ = c.SyscallConn()
	}
	if raw == nil {
		return nil
	}
	s := &rawSocket{conn: raw}
	s.onRead, s.onWrite = s.receive, s.send
	return s
}

func (s *rawSocket) read(p []byte) (int, error) {
	s.into = p
	if s.next != nil {
		s.next()
	} else if err := s.conn.Read(s.onRead); err != nil {
		s.received, s.readErr = 0, err
	}
	s.into = nil
	return s.received, s.readErr
}

// receive reports false if there is nothing to read.
func (s *rawSocket) receive(fd uintptr) (done bool) {
	for {
		n, _, errno := syscall.RawSyscall6(syscall.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&s.into[0])), uintptr(len(s.into)), 0, 0, 0)
		switch {
		case errno == syscall.EINTR:
			continue
		case errno == syscall.EAGAIN:
			return false
		case errno != 0:
			s.received, s.readErr = 0, os.NewSyscallError("recv", errno)
		case n == 0:
			s.received, s.readErr = 0, io.EOF
		default:
			s.received, s.readErr = int(n), nil
		}
		return true
	}
}

func (s *rawSocket) expectPauses(on bool) {
	switch {
	case on && s.next == nil:
		s.next, s.stop = iter.Pull(s.reads)
	case !on && s.next != nil:
		s.stop()
		s.next, s.stop = nil, nil
	}
}

// reads yields after each read. A call of RawConn.Read forgets whether the poller has seen new
// data, so it must try the socket before it waits. This coroutine stays within one such call.
// Nothing is forgotten, and after a read that has emptied the socket it can wait first.
func (s *rawSocket) reads(yield func(struct{}) bool) {
	wanted := true
	whenReadable := func(fd uintptr) (done bool) {
		for wanted && s.receive(fd) {
			emptied := s.readErr == nil && s.received < len(s.into)
			wanted = yield(struct{}{})
			if emptied {
				break
			}
		}
		return !wanted
	}
	for wanted {
		if err := s.conn.Read(whenReadable); err != nil {
			s.received, s.readErr = 0, err
			wanted = yield(struct{}{})
		}
	}
}

func (s *rawSocket) quiet() bool {
	readable := true
	_ = s.conn.Control(func(fd uintptr) { readable = isReadable(fd) }) // a closed socket is not quiet
	return !readable
}

// unsent returns how much the other end has yet to acknowledge, or 0 if that is not known.
func (s *rawSocket) unsent() (bytes int) {
	if s != nil {
		_ = s.conn.Control(func(fd uintptr) { bytes, _ = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ) })
	}
	return bytes
}

// joinBelow is the size of body that is cheaper to copy than to describe.
const joinBelow = 4 << 10

// tryWrite writes what the socket takes at once. It leaves errors for a blocking write to find.
func (s *rawSocket) tryWrite(head, body []byte, last bool) int {
	s.prepare(head, body)
	if last {
		s.flags |= syscall.MSG_MORE
	}
	_ = s.conn.Control(s.onWrite)
	s.parts = [2]syscall.Iovec{}
	return s.written
}

// writeAndAwait is tryWrite within a RawConn.Read, which after a whole write waits for the answer.
func (s *rawSocket) writeAndAwait(request []byte) int {
	if s.onAsk == nil {
		s.onAsk = func(fd uintptr) (done bool) {
			if s.written > 0 {
				return true
			}
			s.send(fd)
			return uint64(s.written) < s.parts[0].Len
		}
	}
	s.prepare(request, nil)
	_ = s.conn.Read(s.onAsk) // a failure shows in the next read
	s.parts = [2]syscall.Iovec{}
	return s.written
}

func (s *rawSocket) prepare(head, body []byte) {
	switch {
	case len(head) == 0:
		head, body = body, nil
	case len(body) < joinBelow && len(body) <= cap(head)-len(head):
		head, body = append(head, body...), nil
	}
	s.parts[0] = syscall.Iovec{Base: unsafe.SliceData(head), Len: uint64(len(head))}
	s.parts[1] = syscall.Iovec{Base: unsafe.SliceData(body), Len: uint64(len(body))}
	s.written, s.flags = 0, syscall.MSG_NOSIGNAL
}

func (s *rawSocket) send(fd uintptr) {
	var n uintptr
	var errno syscall.Errno
	if head := s.parts[0]; s.parts[1].Len == 0 {
		n, _, errno = syscall.RawSyscall6(syscall.SYS_SENDTO, fd, uintptr(unsafe.Pointer(head.Base)), uintptr(head.Len), s.flags, 0, 0)
	} else {
		s.header = syscall.Msghdr{Iov: &s.parts[0], Iovlen: 2}
		n, _, errno = syscall.RawSyscall(syscall.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&s.header)), s.flags)
	}
	if errno == 0 {
		s.written = int(n)
	}
}

// LimitUnsent keeps the kernel from queueing much that it cannot yet send. On a connection that
// carries many streams, a small response would wait behind all of that.
func (c *Conn) LimitUnsent() {
	const limit = 128 << 10
	if c.socket.raw != nil {
		_ = c.socket.raw.conn.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, limit) // a unix socket has no such queue
		})
	}
}
