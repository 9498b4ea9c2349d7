package scenario

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"github.com/cairnproxy/cairn/config"
)

// Certify adds a new certificate for host to cfg, and trusts it in roots.
func (s *Scenario) Certify(cfg *config.Config, roots *x509.CertPool, host string) {
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	template := &x509.Certificate{DNSNames: []string{host}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		s.Fatal(err)
	}
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	chain, path := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), filepath.Join(s.TempDir(), "both.pem")
	if err := os.WriteFile(path, append(chain, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600); err != nil {
		s.Fatal(err)
	}
	roots.AppendCertsFromPEM(chain)
	cfg.TLSCert, cfg.TLSKey = append(cfg.TLSCert, path), append(cfg.TLSKey, path)
}

// withHTTP3 adds the protocol to a node's settings, and leaves its plain port for raw requests.
func (s *Scenario) withHTTP3(cfg *config.Config) {
	cfg.HTTP3 = true
	if len(cfg.TLSCert)+len(cfg.ACME.Hosts) == 0 {
		cfg.TLSListen = "127.0.0.1:0"
		s.Certify(cfg, x509.NewCertPool(), "localhost")
	}
}

// HTTP3 returns a transport that takes every https URL to the node, until the test ends.
func (n *Node) HTTP3() *http3.Transport {
	transport := &http3.Transport{
		DisableCompression: true,
		QUICConfig:         &quic.Config{HandshakeIdleTimeout: Patience},
		Dial: func(ctx context.Context, _ string, config *tls.Config, options *quic.Config) (*quic.Conn, error) {
			config.InsecureSkipVerify = true
			return quic.DialAddr(ctx, n.TLSAddr, config, options)
		},
	}
	n.s.Cleanup(func() { _ = transport.Close() })
	return transport
}
