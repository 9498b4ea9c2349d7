// Package certs chooses among the certificates of a node's TLS port: those from files, and those by ACME.
package certs

import (
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/fleet/acme"
)

// Set is safe for concurrent use. It needs [Set.SetFiles] first.
type Set struct {
	ACME  *acme.Manager // nil if there is none; it must be set before the set is used
	files atomic.Pointer[Files]
}

// SetFiles replaces the certificates from files.
func (s *Set) SetFiles(files *Files) { s.files.Store(files) }

// Config returns the settings for a server that uses the set.
func (s *Set) Config() *tls.Config {
	config := &tls.Config{GetCertificate: s.choose}
	if s.ACME != nil {
		config.NextProtos = []string{acme.Protocol}
	}
	return config
}

// choose prefers a good certificate by ACME, and then the first file that suits the client. So a
// file serves a host until its first order is through. A client that none suits gets the very first.
func (s *Set) choose(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	host, _ := netaddr.SplitHost(hello.ServerName)
	if host == "" && hello.Conn != nil { // no client names an IP address
		host, _ = netaddr.SplitHost(hello.Conn.LocalAddr().String())
	}
	managed := s.ACME != nil && s.ACME.Manages(host)
	if s.ACME != nil && acme.IsChallenge(hello) {
		return s.ACME.ChallengeCertificate(hello)
	}
	if managed {
		if c := s.ACME.Certificate(host); c != nil && time.Now().Before(c.Leaf.NotAfter) {
			return c, nil
		}
	}
	files := s.files.Load().certificates
	if i := slices.IndexFunc(files, func(c tls.Certificate) bool { return hello.SupportsCertificate(&c) == nil }); i >= 0 {
		return &files[i], nil
	}

	var last *tls.Certificate
	switch {
	case managed:
		last = s.ACME.Await(hello.Context(), host)
	case len(files) > 0:
		last = &files[0]
	case s.ACME != nil:
		last = s.ACME.Fallback(hello.ServerName != "")
	}
	if last == nil {
		return nil, fmt.Errorf("there is no certificate for %q", host)
	}
	return last, nil
}

// Lifetime is that of the certificate of a host. Its times are zero if there is none.
type Lifetime struct {
	Host    string
	Expiry  time.Time
	Managed bool
	Renewal time.Time // if it is managed
}

// Lifetimes lists each host once. A file stands under its first name.
func (s *Set) Lifetimes() (list []Lifetime) {
	if s.ACME != nil {
		for _, host := range s.ACME.Hosts() {
			l := Lifetime{Host: host, Managed: true}
			if c := s.ACME.Certificate(host); c != nil {
				l.Expiry, l.Renewal = c.Leaf.NotAfter, s.ACME.RenewalTime(c)
			}
			list = append(list, l)
		}
	}
	for _, c := range s.files.Load().certificates {
		host := c.Leaf.Subject.CommonName
		if len(c.Leaf.DNSNames) > 0 {
			host = c.Leaf.DNSNames[0]
		}
		switch i := slices.IndexFunc(list, func(l Lifetime) bool { return l.Host == host }); {
		case i < 0:
			list = append(list, Lifetime{Host: host, Expiry: c.Leaf.NotAfter})
		case !list[i].Managed && c.Leaf.NotAfter.Before(list[i].Expiry):
			list[i].Expiry = c.Leaf.NotAfter
		}
	}
	return list
}

// ResetKey returns the key of QUIC's stateless resets (RFC 9000, 10.3). It must outlast a restart,
// and differ between nodes: one could otherwise be made to end another's connections.
func (s *Set) ResetKey(node string) [32]byte {
	secret := []byte(rand.Text())
	if files := s.files.Load().certificates; s.ACME != nil {
		secret = s.ACME.Secret()
	} else if len(files) > 0 {
		secret, _ = x509.MarshalPKCS8PrivateKey(files[0].PrivateKey) // it was read from such a file
	}
	key, _ := hkdf.Key(sha256.New, secret, nil, "cairn stateless reset "+node, 32) // the length is valid
	return [32]byte(key)
}
