package proxy

import (
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/textfile"
)

// Reload takes the origins, routes and certificates of cfg, and reopens the access
// log. What is cached stays, and requests under way finish as they began. After an
// error nothing has changed. Any other setting that differs is logged, and left as it was.
func (n *Node) Reload(cfg config.Config) error {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if !n.tasks.Enter() {
		return errors.New("the node is closed")
	}
	defer n.tasks.Leave()

	cfg = n.complete(cfg)
	if err := cfg.Validate(); err != nil {
		return err
	}
	if len(cfg.TLSCert) == 0 && len(n.cfg.TLSCert) > 0 {
		return &config.Error{Key: "tls-cert", Err: errors.New("turning TLS off takes a restart")}
	}
	if err := n.load(&cfg); err != nil {
		return err
	}
	if n.accessLog != nil {
		if err := n.accessLog.Reopen(); err != nil {
			n.logger.Warn("keeping the access log that is open", "cause", err)
		}
	}
	if keys := needRestart(n.cfg, cfg); keys != nil {
		n.logger.Warn("some settings change only with a restart", "keys", strings.Join(keys, ","))
	}
	return nil
}

// load puts into force what a reload can change.
func (n *Node) load(cfg *config.Config) error {
	certificates, err := readCertificates(cfg)
	if err != nil {
		return err
	}
	next, err := n.newRoutes(cfg)
	if err != nil {
		return err
	}
	n.certificates.Store(&certificates)
	if old := n.routes.Swap(next); old != nil {
		old.close()
	}
	return nil
}

// needRestart returns the keys that differ, but for those that a reload changes.
func needRestart(running, wanted config.Config) (keys []string) {
	wanted.Origin, wanted.Routes, wanted.OriginHost, wanted.OriginCA = running.Origin, running.Routes, running.OriginHost, running.OriginCA
	wanted.ConnectTimeout, wanted.OriginTimeout, wanted.OriginIdleTimeout = running.ConnectTimeout, running.OriginTimeout, running.OriginIdleTimeout
	wanted.DefaultTTL, wanted.Compress = running.DefaultTTL, running.Compress
	if len(running.TLSCert) > 0 {
		wanted.TLSCert, wanted.TLSKey = running.TLSCert, running.TLSKey
	}
	// Secrets are masked below, so they are compared here.
	if wanted.Secret != running.Secret {
		keys = append(keys, "secret")
	}
	if running.AdminTokenFile == "" && strings.TrimSpace(wanted.AdminToken) != running.AdminToken {
		keys = append(keys, "admin-token")
	}
	wanted.Secret, wanted.AdminToken = running.Secret, running.AdminToken
	before := strings.Split(running.String(), "\n")
	for line := range strings.Lines(wanted.String()) {
		if key, _, _ := strings.Cut(line, ":"); !slices.Contains(before, strings.TrimSuffix(line, "\n")) {
			keys = append(keys, key)
		}
	}
	return keys
}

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

// chooseCertificate returns the first that suits a client, or else the very first.
func (n *Node) chooseCertificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	certificates := *n.certificates.Load()
	if len(certificates) == 0 {
		return nil, errors.New("no certificate is configured")
	}
	i := slices.IndexFunc(certificates, func(c tls.Certificate) bool { return hello.SupportsCertificate(&c) == nil })
	return &certificates[max(i, 0)], nil
}

// Check reports whether [New] would accept cfg and can read the files that it names.
// It opens no socket.
func Check(cfg config.Config) error {
	if err := cfg.Validate(); err != nil {
		return err
	}
	n := &Node{cfg: cfg}
	_, err := readCertificates(&cfg)
	for _, r := range append(slices.Clone(cfg.Routes), config.Route{OriginCA: cfg.OriginCA}) {
		if _, rootsErr := readRoots(r.OriginCA); rootsErr != nil {
			return &config.Error{Key: "origin-ca", Err: rootsErr}
		}
	}
	if err == nil && cfg.InFleet() {
		_, err = n.readKeys()
	}
	if err == nil {
		err = readAdminToken(&cfg)
	}
	if err == nil && cfg.AccessLog != "" {
		if _, err := os.Stat(filepath.Dir(cfg.AccessLog)); err != nil {
			return &config.Error{Key: "access-log", Err: err}
		}
	}
	return err
}
