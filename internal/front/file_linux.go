//go:build linux && (amd64 || arm64)

package front

import (
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"syscall"
	"time"

	"github.com/cairnproxy/cairn/internal/stall"
)

// sendFile gives up on a client that takes nothing for timeout.
func (w *quickWriter) sendFile(conn net.Conn, file *os.File, offset, length int64, timeout time.Duration) (_ int64, err error) {
	defer runtime.KeepAlive(file)
	from, at, end := int(file.Fd()), offset, offset+length
	attempt := func(socket uintptr) (done bool) {
		for at < end && err == nil {
			switch n, errno := syscall.Sendfile(int(socket), from, &at, int(min(end-at, 1<<30))); {
			case errors.Is(errno, syscall.EAGAIN):
				return false
			case errors.Is(errno, syscall.EINTR):
			case errno != nil:
				err = os.NewSyscallError("sendfile", errno)
			case n == 0:
				err = io.ErrUnexpectedEOF
			}
		}
		return true
	}
	// Most bodies fit in the socket, and need no deadline.
	if closed := w.raw.Control(func(socket uintptr) { attempt(socket) }); closed != nil || err != nil || at == end {
		return at - offset, errors.Join(err, closed)
	}
	waitErr := stall.Retry(conn, timeout, func() (progressed bool, _ error) {
		before := at
		err := w.raw.Write(attempt)
		return at > before, err
	})
	return at - offset, errors.Join(err, waitErr, conn.SetWriteDeadline(time.Time{}))
}
