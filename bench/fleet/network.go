//go:build linux

package main

import (
	"context"
	"net"
)

// A network is where the origin, the client and the nodes meet.
type network interface {
	listen() (net.Listener, error)
	dial(ctx context.Context, protocol, addr string) (net.Conn, error)
	newHost() (host, error)
	close()
}

// A host is a place for one node.
type host struct {
	listen, admin, gossip string
	tls                   string // only on loopback
	// enter runs f so that the processes it starts are on this host.
	enter func(f func() error) error
}
