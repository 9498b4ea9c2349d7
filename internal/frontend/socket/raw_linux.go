//go:build linux && (amd64 || arm64)

package socket

import (
	"errors"
	"io"
	"iter"
	"net"
	"os"
	"syscall"
	"unsafe"
)

// A hit is little more than a read and a write, so these two make their system
// calls themselves. The sockets never block, which lets them skip the scheduler's
// bookkeeping, and recv and send skip the kernel's file layer.

func newRawSocket(conn net.Conn) (*rawReader, *rawWriter) {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return nil, nil
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return nil, nil
	}
	w := &rawWriter{raw: raw}
	w.attempt, w.advance = w.send, w.transfer.advance
	return &rawReader{raw: raw}, w
}

// rawReader saves one system call in three. net.Conn's Read always tries the
// socket before it waits, because it forgets between calls whether the poller has
// seen new data; straight after a response that try finds nothing. This reader
// stays within one RawConn.Read, as a coroutine, so nothing is forgotten and it can
// wait first.
//
// It thereby misses a close that came with the last request, until the idle tick.
type rawReader struct {
	raw   syscall.RawConn
	into  []byte
	next  func() (int, error, bool)
	leave func()
}

func (r *rawReader) read(p []byte) (int, error) {
	if r.next == nil {
		r.next, r.leave = iter.Pull2(r.reads)
	}
	r.into = p
	n, err, _ := r.next()
	r.into = nil
	return n, err
}

func (r *rawReader) reads(yield func(int, error) bool) {
	wanted := true
	ready := func(fd uintptr) (done bool) {
		for wanted {
			room := len(r.into)
			n, _, errno := syscall.RawSyscall6(syscall.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&r.into[0])), uintptr(room), 0, 0, 0)
			switch {
			case errno == syscall.EINTR:
			case errno == syscall.EAGAIN:
				return false
			case errno != 0:
				wanted = yield(0, os.NewSyscallError("recv", errno))
			case n == 0:
				wanted = yield(0, io.EOF)
			default:
				wanted = yield(int(n), nil)
				if wanted && int(n) < room {
					return false // the socket was empty, so more data will wake the poller
				}
			}
		}
		return true
	}
	for wanted {
		if err := r.raw.Read(ready); err != nil {
			wanted = yield(0, err)
		}
	}
}

// await waits until there is something to read, and reads none of it.
func (r *rawReader) await() error {
	return r.raw.Read(func(fd uintptr) bool {
		_, _, err := syscall.Recvfrom(int(fd), make([]byte, 1), syscall.MSG_PEEK)
		return !errors.Is(err, syscall.EAGAIN)
	})
}

// stop lets go of the socket, which until then can be neither read nor closed.
func (r *rawReader) stop() {
	if r != nil && r.next != nil {
		r.leave()
		r.next, r.leave = nil, nil
	}
}

// rawWriter writes what the socket takes at once, and needs no deadline.
type rawWriter struct {
	raw     syscall.RawConn
	attempt func(fd uintptr) // w.send, made once
	parts   [2]syscall.Iovec
	header  syscall.Msghdr
	written int

	transfer transfer
	advance  func(fd uintptr) // transfer.advance, made once
}

// joinBelow is the size of body that is cheaper to copy than to describe.
const joinBelow = 4 << 10

// write returns how much it wrote. Errors are left for the slow way to find.
func (w *rawWriter) write(head, body []byte) int {
	if len(body) < joinBelow && len(body) <= cap(head)-len(head) {
		head, body = append(head, body...), nil
	}
	w.parts[0] = syscall.Iovec{Base: unsafe.SliceData(head), Len: uint64(len(head))}
	w.parts[1] = syscall.Iovec{Base: unsafe.SliceData(body), Len: uint64(len(body))}
	w.written = 0
	_ = w.raw.Control(w.attempt)
	w.parts = [2]syscall.Iovec{}
	return w.written
}

func (w *rawWriter) send(fd uintptr) {
	var n uintptr
	var errno syscall.Errno
	if head := w.parts[0]; w.parts[1].Len == 0 {
		n, _, errno = syscall.RawSyscall6(syscall.SYS_SENDTO, fd, uintptr(unsafe.Pointer(head.Base)), uintptr(head.Len), syscall.MSG_NOSIGNAL, 0, 0)
	} else {
		w.header = syscall.Msghdr{Iov: &w.parts[0], Iovlen: 2}
		n, _, errno = syscall.RawSyscall(syscall.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&w.header)), syscall.MSG_NOSIGNAL)
	}
	if errno == 0 {
		w.written = int(n)
	}
}
