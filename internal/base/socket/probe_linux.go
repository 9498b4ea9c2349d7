package socket

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// peerClosed sees the end of a connection even behind unread bytes, such as the
// alert with which TLS says goodbye.
func peerClosed(fd uintptr) bool {
	polled := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}
	n, err := unix.Poll(polled, 0)
	return err == nil && n > 0
}

// isReadable reports whether a read would return bytes, the end or an error at once.
func isReadable(fd uintptr) bool {
	var first byte
	_, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&first)), 1, unix.MSG_PEEK, 0, 0)
	return errno != unix.EAGAIN
}
