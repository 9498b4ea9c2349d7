package frontend

import (
	"bufio"
	"bytes"
	"io"
	"net/netip"
	"time"

	"github.com/pires/go-proxyproto"

	"github.com/cairnproxy/cairn/internal/base/netaddr"
)

// readProxyHeader gives a load balancer's connection the address of its client. The connection
// stays the bare one, and so keeps sendfile and its own system calls.
func (c *client) readProxyHeader() bool {
	opts := &c.server.frontend.opts
	_ = c.conn.SetReadDeadline(time.Now().Add(opts.HeaderTimeout)) // a failure shows in the read
	source, ahead, err := readProxyHeader(c.conn)
	if err != nil {
		if c.conn.Reads() > 0 { // a health check may send nothing
			c.server.proxyHeaderLog.Do(func() {
				opts.Logger.Warn("closing a connection from a proxy-protocol network that begins with no valid header", "from", c.address, "cause", err)
			})
		}
		return false
	}
	if source.IsValid() {
		c.address = source
	}
	c.conn.Unread(ahead)
	return c.conn.SetReadDeadline(time.Time{}) == nil
}

// readProxyHeader returns the client's address, and what it has read past the header. The address
// is invalid if the balancer speaks for itself, as in a health check.
func readProxyHeader(from io.Reader) (source netip.AddrPort, ahead []byte, err error) {
	const longestLine = 107
	reader := bufio.NewReaderSize(from, 256)
	// The library refuses a line of version 1 that has not come in one piece.
	if start, _ := reader.Peek(len(proxyproto.SIGV1)); bytes.Equal(start, proxyproto.SIGV1) {
		for line := start; err == nil && len(line) < longestLine && line[len(line)-1] != '\n'; {
			line, err = reader.Peek(len(line) + 1)
		}
	}
	if err != nil {
		return source, nil, err
	}
	header, err := proxyproto.Read(reader)
	if err != nil {
		return source, nil, err
	}
	if address, _, ok := header.TCPAddrs(); ok && header.Command.IsProxy() {
		source = netaddr.Of(address)
	}
	ahead, _ = reader.Peek(reader.Buffered()) // it has these
	return source, ahead, nil
}
