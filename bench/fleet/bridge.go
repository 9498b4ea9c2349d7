//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
)

// A bridge is a network that can be cut. Each node has a namespace, and the bridge
// has another, which the origin and the client share. None has a way out.
type bridge struct {
	hub   namespace
	hosts []namespace
}

const hubIP = "10.0.0.254"

func hostIP(index int) string { return fmt.Sprint("10.0.0.", index+1) }

func newBridge() (*bridge, error) {
	if _, err := exec.LookPath("ip"); err != nil {
		return nil, skipped("it needs the ip command, from iproute2")
	}
	hub, err := newNamespace()
	if errors.Is(err, os.ErrPermission) {
		return nil, skipped("it needs root, to make network namespaces")
	}
	if err != nil {
		return nil, err
	}
	// Left alone, a bridge changes its hardware address as ports are added.
	err = hub.ip("link add name hub address 02:00:00:00:00:01 type bridge", "address add "+hubIP+"/24 dev hub", "link set dev hub up")
	if err != nil {
		return nil, errors.Join(err, hub.Close())
	}
	return &bridge{hub: hub}, nil
}

func (b *bridge) listen() (listener net.Listener, err error) {
	err = b.hub.enter(func() (err error) {
		listener, err = net.Listen("tcp", hubIP+":0")
		return err
	})
	return listener, err
}

// dial needs an IP address, for which net opens the socket on the calling goroutine.
func (b *bridge) dial(ctx context.Context, protocol, addr string) (conn net.Conn, err error) {
	err = b.hub.enter(func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, protocol, addr)
		return err
	})
	return conn, err
}

func (b *bridge) newHost() (host, error) {
	ns, err := newNamespace()
	if err != nil {
		return host{}, err
	}
	ip, port := hostIP(len(b.hosts)), fmt.Sprint("port", len(b.hosts))
	b.hosts = append(b.hosts, ns)
	err = errors.Join(
		b.hub.ip("link add name "+port+" type veth peer name eth0 netns "+ns.path(), "link set dev "+port+" master hub up"),
		ns.ip("address add "+ip+"/24 dev eth0", "link set dev eth0 up", "link set dev lo up"),
	)
	return host{listen: ip + ":8080", admin: ip + ":8081", gossip: ip + ":7946", enter: ns.enter}, err
}

// cut parts the first count hosts from the rest. Their packets go to a hardware
// address that nobody has, and so vanish without an error, as on a broken link.
func (b *bridge) cut(count int) error {
	return b.across(count, "neighbour replace %s dev eth0 lladdr 02:00:00:00:00:02 nud permanent")
}

func (b *bridge) heal(count int) error { return b.across(count, "neighbour delete %s dev eth0") }

// across runs a command on every host, for each address on the other side.
func (b *bridge) across(count int, command string) error {
	for i, ns := range b.hosts {
		var commands []string
		for j := range b.hosts {
			if (i < count) != (j < count) {
				commands = append(commands, fmt.Sprintf(command, hostIP(j)))
			}
		}
		if err := ns.ip(commands...); err != nil {
			return err
		}
	}
	return nil
}

func (b *bridge) close() {
	for _, ns := range append(b.hosts, b.hub) {
		_ = ns.Close() // nothing was written
	}
}
