//go:build linux && (amd64 || arm64)

package socket

import (
	"errors"
	"io"
	"os"
	"runtime"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// transfer is a part of a file on its way to a socket.
type transfer struct {
	from     int
	at, end  int64
	inMemory bool
	err      error
}

// advance sends what the socket takes at once.
func (t *transfer) advance(socket uintptr) {
	for t.pending() {
		switch n, errno := t.send(socket); {
		case errno == syscall.EAGAIN:
			return
		case errno == syscall.EINTR:
		case errno != 0:
			t.err = os.NewSyscallError("sendfile", errno)
		case n == 0:
			t.err = io.ErrUnexpectedEOF
		}
	}
}

// send does not tell the scheduler of a call that cannot wait for a disk. It would hand this
// thread's work to another in the middle, which costs a fifth of a large hit.
func (t *transfer) send(socket uintptr) (n uintptr, errno syscall.Errno) {
	count := uintptr(min(t.end-t.at, 1<<30))
	if t.inMemory {
		n, _, errno = syscall.RawSyscall6(syscall.SYS_SENDFILE, socket, uintptr(t.from), uintptr(unsafe.Pointer(&t.at)), count, 0, 0)
	} else {
		n, _, errno = syscall.Syscall6(syscall.SYS_SENDFILE, socket, uintptr(t.from), uintptr(unsafe.Pointer(&t.at)), count, 0, 0)
	}
	return n, errno
}

// isCached reports whether the kernel has the last byte, and so most likely all.
func (t *transfer) isCached() bool {
	var last [1]byte
	into := syscall.Iovec{Base: &last[0], Len: 1}
	n, _, _ := syscall.RawSyscall6(unix.SYS_PREADV2, uintptr(t.from), uintptr(unsafe.Pointer(&into)), 1, uintptr(t.end-1), 0, unix.RWF_NOWAIT)
	return n == 1
}

func (t *transfer) pending() bool { return t.at < t.end && t.err == nil }

// sendFile needs a raw socket. inMemory says that the file is a memfd.
func (s *socket) sendFile(file *os.File, offset, length int64, inMemory bool) (int64, error) {
	defer runtime.KeepAlive(file)
	s.writing.Lock()
	defer s.writing.Unlock()
	t := &s.raw.transfer
	if s.raw.onTransfer == nil {
		s.raw.onTransfer = t.advance
	}
	*t = transfer{from: int(file.Fd()), at: offset, end: offset + length}
	t.inMemory = inMemory || t.isCached()
	// Most bodies fit in the socket, and need no deadline.
	err := s.raw.conn.Control(s.raw.onTransfer)
	if err == nil && t.pending() {
		err = s.untilStalled(func() (progressed bool, _ error) {
			before := t.at
			t.inMemory = inMemory || t.isCached() // a slow client leaves time to evict it
			err := s.raw.conn.Write(func(socket uintptr) (done bool) {
				t.advance(socket)
				return !t.pending()
			})
			return t.at > before, err
		})
		err = errors.Join(err, s.SetWriteDeadline(time.Time{}))
	}
	return t.at - offset, errors.Join(t.err, err)
}
