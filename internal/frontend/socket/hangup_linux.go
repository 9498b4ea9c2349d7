package socket

import "golang.org/x/sys/unix"

// peerClosed sees the end of a connection even behind unread bytes, such as the
// alert with which TLS says goodbye.
func peerClosed(fd uintptr) bool {
	polled := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}
	n, err := unix.Poll(polled, 0)
	return err == nil && n > 0
}
