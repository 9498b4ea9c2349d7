//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
)

// Linux picks ports from 32768 up, so it could give one of those away before a node
// has opened it, or while the node restarts.
const firstPort, lastPort = 20000, 32767

// loopback is a network on which hosts differ only in their ports.
type loopback struct{ nextPort int }

// newLoopback starts at random, so that two runs can share a machine.
func newLoopback() *loopback {
	return &loopback{nextPort: firstPort + rand.IntN((lastPort-firstPort)/2)}
}

func (*loopback) listen() (net.Listener, error) { return net.Listen("tcp", "127.0.0.1:0") }

func (*loopback) dial(ctx context.Context, protocol, addr string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, protocol, addr)
}

func (l *loopback) newHost() (host, error) {
	var addrs []string
	for ; len(addrs) < 4; l.nextPort++ {
		if l.nextPort > lastPort {
			return host{}, errors.New("no port is free on loopback")
		}
		addr := fmt.Sprint("127.0.0.1:", l.nextPort)
		if listener, err := net.Listen("tcp", addr); err == nil && listener.Close() == nil {
			addrs = append(addrs, addr)
		}
	}
	return host{listen: addrs[0], admin: addrs[1], gossip: addrs[2], tls: addrs[3], enter: func(f func() error) error { return f() }}, nil
}

func (*loopback) close() {}
