package proxy

import (
	"errors"
	"reflect"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/frontend/certs"
	"github.com/cairnproxy/cairn/internal/route"
)

// Reload takes the origins, routes, rules, certificates and ACME hosts of cfg, and reopens the access
// log. What is cached stays, and requests under way finish as they began. After an
// error nothing has changed. Any other setting that differs is logged, and left as it was.
func (n *Node) Reload(cfg config.Config) error {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if !n.tasks.Enter() {
		return errors.New("the node is closed")
	}
	defer n.tasks.Leave()

	cfg = withDerivedDefaults(cfg, n.opts.Handler != nil)
	if err := cfg.Validate(); err != nil {
		return err
	}
	if (len(cfg.ACME.Hosts) > 0) != (n.certificates.ACME != nil) {
		return &config.Error{Key: "acme.hosts", Err: errors.New("turning ACME on or off takes a restart")}
	}
	if len(cfg.TLSCert)+len(cfg.ACME.Hosts) == 0 && len(n.cfg.TLSCert) > 0 {
		return &config.Error{Key: "tls-cert", Err: errors.New("turning TLS off takes a restart")}
	}
	if err := n.load(&cfg); err != nil {
		return err
	}
	n.purger.RoutesChanged(n.tasks.Context())
	if n.accessLog != nil {
		if err := n.accessLog.Reopen(); err != nil {
			n.opts.Logger.Warn("keeping the access log that is open", "cause", err)
		}
	}
	if keys := needRestart(n.cfg, cfg); keys != nil {
		n.opts.Logger.Warn("some settings change only with a restart", "keys", strings.Join(keys, ","))
	}
	return nil
}

// load puts into force what a reload can change.
func (n *Node) load(cfg *config.Config) error {
	certificates, err := certs.ReadFiles(cfg.TLSCert, cfg.TLSKey)
	if err != nil {
		return err
	}
	if err := n.routes.Reload(cfg); err != nil {
		return err
	}
	n.certificates.SetFiles(certificates)
	if n.certificates.ACME != nil {
		n.certificates.ACME.SetHosts(cfg.ACME.Hosts)
	}
	for _, warning := range route.Warnings(cfg) {
		n.opts.Logger.Warn("a setting may not do what it seems to", "cause", warning)
	}
	return nil
}

// needRestart returns the keys that differ, but for those that a reload changes.
func needRestart(running, wanted config.Config) (keys []string) {
	wanted.Origin, wanted.Routes, wanted.OriginHost, wanted.OriginCA = running.Origin, running.Routes, running.OriginHost, running.OriginCA
	wanted.ConnectTimeout, wanted.OriginTimeout, wanted.OriginIdleTimeout = running.ConnectTimeout, running.OriginTimeout, running.OriginIdleTimeout
	wanted.DefaultTTL, wanted.Compress, wanted.OriginVersion = running.DefaultTTL, running.Compress, running.OriginVersion
	wanted.Preset, wanted.Rules, wanted.StaleGrace, wanted.MaxUploadSize = running.Preset, running.Rules, running.StaleGrace, running.MaxUploadSize
	wanted.ACME.Hosts = running.ACME.Hosts
	if !reflect.DeepEqual(wanted.ACME, running.ACME) {
		keys, wanted.ACME = append(keys, "acme"), running.ACME
	}
	if len(running.TLSCert)+len(running.ACME.Hosts) > 0 {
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
