//go:build unix

package front

import (
	"errors"
	"net"
	"syscall"
)

// hungUp reports whether the other end has closed conn, without reading from it.
func hungUp(conn net.Conn) (gone bool) {
	socket, ok := bare(conn).(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return true
	}
	err = raw.Control(func(fd uintptr) {
		var b [1]byte
		n, _, err := syscall.Recvfrom(int(fd), b[:], syscall.MSG_PEEK) // Go's sockets never block
		gone = (n == 0 && err == nil) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.ETIMEDOUT)
	})
	return gone || err != nil
}
