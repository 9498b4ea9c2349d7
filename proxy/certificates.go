package proxy

import (
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/textfile"
)

func readCertificates(cfg *config.Config) (certificates []tls.Certificate, err error) {
	for i, path := range cfg.TLSCert {
		chain, chainErr := textfile.Read(path, 1<<20)
		key, keyErr := textfile.Read(cfg.TLSKey[i], 1<<20)
		if err := errors.Join(chainErr, keyErr); err != nil {
			return nil, &config.Error{Key: "tls-cert", Err: err}
		}
		certificate, err := tls.X509KeyPair([]byte(chain), []byte(key))
		if err != nil {
			return nil, &config.Error{Key: "tls-cert", Err: fmt.Errorf("%s with %s: %w", path, cfg.TLSKey[i], err)}
		}
		certificates = append(certificates, certificate)
	}
	return certificates, nil
}

// certificates are those of the TLS port. A reload replaces them.
type certificates struct {
	atomic.Pointer[[]tls.Certificate]
}

// choose returns the first certificate that suits a client, or else the very first.
func (c *certificates) choose(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	certificates := *c.Load()
	if len(certificates) == 0 {
		return nil, errors.New("no certificate is configured")
	}
	i := slices.IndexFunc(certificates, func(c tls.Certificate) bool { return hello.SupportsCertificate(&c) == nil })
	return &certificates[max(i, 0)], nil
}
