//go:build linux

package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// pace sends a request at a fixed rate, which wrk cannot, and returns how long each took
// from when it was due. It spins on its core, as timers are coarser than what it measures.
func pace(addr string, request, body []byte, rate float64, duration time.Duration) (took []time.Duration, _ error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	poll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	defer unix.Close(poll)
	var idle []int32
	for range connections {
		fd, err := dialPolled(poll, netip.MustParseAddrPort(addr))
		if err != nil {
			return nil, err
		}
		defer unix.Close(fd)
		idle = append(idle, int32(fd))
	}

	total, due := int(rate*duration.Seconds()), map[int32]time.Duration{}
	took = make([]time.Duration, 0, total)
	events, reply := make([]unix.EpollEvent, connections), make([]byte, 64*kib)
	for sent, began := 0, time.Now(); len(took) < total; {
		now, next := time.Since(began), time.Duration(float64(sent)/rate*float64(time.Second))
		if now > 2*duration {
			return nil, fmt.Errorf("it cannot keep up with %.0f requests a second", rate)
		}
		if sent < total && next <= now && len(idle) > 0 {
			fd := idle[0]
			idle, due[fd], sent = idle[1:], next, sent+1
			if writeAll(int(fd), request) != nil {
				return nil, errors.New("a connection has failed")
			}
		}
		ready, _ := unix.EpollWait(poll, events, 0) // an interruption finds nothing
		for _, event := range events[:max(ready, 0)] {
			n, err := unix.Read(int(event.Fd), reply)
			if n <= 0 {
				return nil, fmt.Errorf("a connection has ended: %w", cmp.Or(err, io.EOF))
			}
			if bytes.HasSuffix(reply[:n], body[len(body)-16:]) {
				took, idle = append(took, time.Since(began)-due[event.Fd]), append(idle, event.Fd)
			}
		}
	}
	return took, nil
}

func writeAll(fd int, p []byte) error {
	n, err := unix.Write(fd, p)
	if err == nil && n < len(p) {
		err = io.ErrShortWrite
	}
	return err
}

func dialPolled(poll int, to netip.AddrPort) (int, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	err = errors.Join(
		unix.Connect(fd, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}),
		unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1),
		unix.EpollCtl(poll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)}),
	)
	if err != nil {
		_ = unix.Close(fd) // the first error is the one to report
	}
	return fd, err
}
