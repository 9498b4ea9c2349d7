package peer

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/secret"
)

// tlsConfig serves both ends. Each proves that it holds the fleet's secret, and
// no certificate authority takes part.
func tlsConfig(keys *secret.Keys) *tls.Config {
	return &tls.Config{
		MinVersion:                  tls.VersionTLS13,
		NextProtos:                  []string{protocol},
		Certificates:                []tls.Certificate{keys.Certificate},
		ClientAuth:                  tls.RequireAnyClientCert,
		InsecureSkipVerify:          true,
		VerifyConnection:            keys.Verify,
		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true,
	}
}

// patientConn ends a read or a write that makes no progress. It waits in ticks and
// not to a deadline, so that a pause of this process, however long, counts as one
// tick and is not blamed on the peer.
type patientConn struct {
	net.Conn
	tick time.Duration
	// giveUp is asked after each tick without progress.
	giveUp   func(ticks int) bool
	progress func()      // called when bytes arrive
	endless  atomic.Bool // it has stopped setting deadlines
}

func (c *patientConn) Read(p []byte) (int, error) {
	if c.endless.Load() {
		return c.Conn.Read(p)
	}
	for ticks := 1; ; ticks++ {
		if err := c.SetReadDeadline(time.Now().Add(c.tick)); err != nil {
			return 0, err
		}
		n, err := c.Conn.Read(p)
		if n > 0 {
			c.progress()
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) || c.giveUp(ticks) {
			return n, err
		}
	}
}

func (c *patientConn) Write(p []byte) (written int, err error) {
	if c.endless.Load() {
		return c.Conn.Write(p)
	}
	for ticks := 1; ; ticks++ {
		if err := c.SetWriteDeadline(time.Now().Add(c.tick)); err != nil {
			return written, err
		}
		n, err := c.Conn.Write(p[written:])
		written += n
		if n > 0 {
			ticks = 0
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) || (n == 0 && c.giveUp(ticks)) {
			return written, err
		}
	}
}
