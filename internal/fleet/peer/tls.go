package peer

import (
	"crypto/tls"

	"github.com/cairnproxy/cairn/internal/fleet/secret"
)

// The versions of the protocol, as ALPN names them.
const (
	serial      = "cairn/1"
	multiplexed = "cairn/2"
)

// tlsConfig serves both ends. Each proves that it holds the fleet's secret, and
// no certificate authority takes part.
func tlsConfig(keys *secret.Keys, protocols ...string) *tls.Config {
	return &tls.Config{
		MinVersion:                  tls.VersionTLS13,
		NextProtos:                  protocols,
		Certificates:                []tls.Certificate{keys.Certificate},
		ClientAuth:                  tls.RequireAnyClientCert,
		InsecureSkipVerify:          true,
		VerifyConnection:            keys.Verify,
		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true,
	}
}
