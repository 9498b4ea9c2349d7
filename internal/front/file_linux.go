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

// transfer is a part of a file on its way to a socket.
type transfer struct {
	from    int
	at, end int64
	err     error
}

// advance sends what the socket takes at once.
func (t *transfer) advance(socket uintptr) {
	for t.pending() {
		switch n, err := syscall.Sendfile(int(socket), t.from, &t.at, int(min(t.end-t.at, 1<<30))); {
		case errors.Is(err, syscall.EAGAIN):
			return
		case errors.Is(err, syscall.EINTR):
		case err != nil:
			t.err = os.NewSyscallError("sendfile", err)
		case n == 0:
			t.err = io.ErrUnexpectedEOF
		}
	}
}

func (t *transfer) pending() bool { return t.at < t.end && t.err == nil }

// sendFile gives up on a client that takes nothing for timeout.
func (w *quickWriter) sendFile(conn net.Conn, file *os.File, offset, length int64, timeout time.Duration) (int64, error) {
	defer runtime.KeepAlive(file)
	t := &w.transfer
	*t = transfer{from: int(file.Fd()), at: offset, end: offset + length}
	// Most bodies fit in the socket, and need no deadline.
	err := w.raw.Control(w.advance)
	if err == nil && t.pending() {
		err = stall.Retry(conn, timeout, func() (progressed bool, _ error) {
			before := t.at
			err := w.raw.Write(func(socket uintptr) (done bool) {
				t.advance(socket)
				return !t.pending()
			})
			return t.at > before, err
		})
		err = errors.Join(err, conn.SetWriteDeadline(time.Time{}))
	}
	return t.at - offset, errors.Join(t.err, err)
}
