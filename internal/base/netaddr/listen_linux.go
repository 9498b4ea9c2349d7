package netaddr

import (
	"errors"
	"net"
	"syscall"
)

// listenConfig makes a connection cheap to accept. It inherits its keep-alive from the listener,
// which saves four system calls, and does not pass through the kernel's Multipath TCP.
func listenConfig() *net.ListenConfig {
	const seconds, probes = 15, 9 // as package net has them
	config := &net.ListenConfig{KeepAlive: -1, Control: func(_, _ string, conn syscall.RawConn) (err error) {
		controlErr := conn.Control(func(fd uintptr) {
			err = errors.Join(
				syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_KEEPALIVE, 1),
				syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_KEEPIDLE, seconds),
				syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_KEEPINTVL, seconds),
				syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_KEEPCNT, probes),
			)
		})
		return errors.Join(controlErr, err)
	}}
	config.SetMultipathTCP(false)
	return config
}
