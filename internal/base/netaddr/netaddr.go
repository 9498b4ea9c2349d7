// Package netaddr reads network addresses as operators write them.
package netaddr

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

// GossipPort is the port of a gossip address that names none.
const GossipPort = "7946"

// HostPort returns address as host:port. A bare number is a port on every
// interface. A bare host gets defaultPort, unless that is empty.
func HostPort(address, defaultPort string) (string, error) {
	address = strings.TrimSpace(address)
	host, port, err := net.SplitHostPort(address)
	switch {
	case strings.Trim(strings.TrimLeft(address, "+-"), "0123456789") == "":
		host, port = "", address
	case err == nil:
	case len(address) > 2 && address[0] == '[' && address[len(address)-1] == ']':
		host, port = address[1:len(address)-1], defaultPort
	default:
		host, port = address, defaultPort
	}
	_, portErr := strconv.ParseUint(port, 10, 16)
	_, ipErr := netip.ParseAddr(host)
	stray := func(r rune) bool { return r <= ' ' || r == '/' || r == '[' || r == ']' || (r == ':' && ipErr != nil) }
	if portErr != nil || strings.ContainsFunc(host, stray) {
		return "", errors.New("write it as host:port or :port, with a port up to 65535")
	}
	return net.JoinHostPort(host, port), nil
}

// Resolve returns the one IP address and port to listen on for address.
func Resolve(address, defaultPort string) (netip.AddrPort, error) {
	hostPort, err := HostPort(address, defaultPort)
	if err != nil {
		return netip.AddrPort{}, err
	}
	tcp, err := net.ResolveTCPAddr("tcp", hostPort)
	if err != nil {
		return netip.AddrPort{}, err
	}
	ip := tcp.AddrPort().Addr().Unmap()
	if !ip.IsValid() {
		ip = netip.IPv4Unspecified()
	}
	return netip.AddrPortFrom(ip, uint16(tcp.Port)), nil
}

// Listen listens on the address given by a flag, which its errors name.
func Listen(flag, address string) (net.Listener, error) {
	hostPort, err := HostPort(address, "")
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w", flag, address, err)
	}
	listener, err := listenConfig().Listen(context.Background(), "tcp", hostPort)
	if err != nil {
		return nil, explain(flag, address, err)
	}
	return listener, nil
}

// ListenUDP listens at the address of a TCP listener.
func ListenUDP(flag string, beside net.Listener) (net.PacketConn, error) {
	conn, err := net.ListenPacket("udp", beside.Addr().String())
	if err != nil {
		return nil, explain(flag, "UDP "+beside.Addr().String(), err)
	}
	return conn, nil
}

// ListenBoth is Listen, with the same port over UDP too. For port 0 it finds one that is free for both.
func ListenBoth(flag, address string) (net.Listener, net.PacketConn, error) {
	for tries := 1; ; tries++ {
		listener, err := Listen(flag, address)
		if err != nil {
			return nil, nil, err
		}
		conn, err := ListenUDP(flag, listener)
		if err == nil {
			return listener, conn, nil
		}
		_ = listener.Close() // nothing has used it
		if !strings.HasSuffix(address, ":0") || tries == 10 {
			return nil, nil, err
		}
	}
}

func explain(flag, address string, err error) error {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return Taken(flag, address)
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("cannot listen on %s: permission denied; choose a port above 1023 with %s", address, flag)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return fmt.Errorf("cannot listen on %s: it is not an address of this machine; choose another with %s", address, flag)
	}
	return fmt.Errorf("cannot listen on %s: %w; choose another address with %s", address, err, flag)
}

// Taken returns the error for an address on which another program listens.
func Taken(flag, address string) error {
	return fmt.Errorf("cannot listen on %s: %w; stop the program that has it, or choose another with %s", address, syscall.EADDRINUSE, flag)
}

// Of returns the IP address of one end of a connection, if it has one.
func Of(addr net.Addr) netip.AddrPort {
	tcp, ok := addr.(*net.TCPAddr)
	if !ok {
		return netip.AddrPort{}
	}
	at := tcp.AddrPort()
	return netip.AddrPortFrom(at.Addr().Unmap().WithZone(""), at.Port())
}

// Networks is a set of IP addresses.
type Networks []netip.Prefix

// ParseNetworks reads networks such as 10.0.0.0/8, and single addresses.
func ParseNetworks(list []string) (networks Networks, err error) {
	for _, text := range list {
		text = strings.TrimSpace(text)
		network, err := netip.ParsePrefix(text)
		if ip, ipErr := netip.ParseAddr(text); ipErr == nil {
			network, err = ip.Unmap().Prefix(ip.Unmap().BitLen())
		}
		if err != nil {
			return nil, fmt.Errorf("%q is not an IP address or a network such as 10.0.0.0/8", text)
		}
		// Clients' addresses are unmapped, so a mapped network would hold none.
		if ip := network.Addr(); ip.Is4In6() && network.Bits() >= 96 {
			network = netip.PrefixFrom(ip.Unmap(), network.Bits()-96)
		}
		networks = append(networks, network)
	}
	return networks, nil
}

// Contains reports whether ip is in one of the networks.
func (n Networks) Contains(ip netip.Addr) bool {
	return slices.ContainsFunc(n, func(network netip.Prefix) bool { return network.Contains(ip) })
}
