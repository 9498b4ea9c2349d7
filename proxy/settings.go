package proxy

import (
	"cmp"
	"os"
	"path/filepath"
	"strings"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/fleet/acme"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/frontend/certs"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/route"
)

// Check reports whether [New] would accept cfg and can read the files that it names.
// It opens no socket.
func Check(cfg config.Config) error {
	if err := cfg.Validate(); err != nil {
		return err
	}
	if err := route.NewTable(route.Options{Offline: true}).Reload(&cfg); err != nil {
		return err
	}
	if _, err := certs.ReadFiles(cfg.TLSCert, cfg.TLSKey); err != nil {
		return err
	}
	if err := acme.Check(cfg.ACME); err != nil {
		return err
	}
	if cfg.InFleet() {
		if _, err := secretOf(&cfg).Keys(cfg.Cluster); err != nil {
			return err
		}
	}
	if err := readAdminToken(&cfg); err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Dir(cfg.AccessLog)); cfg.AccessLog != "" && err != nil {
		return &config.Error{Key: "access-log", Err: err}
	}
	return nil
}

// withDerivedDefaults fills in the settings whose defaults depend on others.
func withDerivedDefaults(cfg config.Config, hasHandler bool) config.Config {
	cfg.MaxObjectSize = cmp.Or(cfg.MaxObjectSize, cfg.Memory/4)
	cfg.SegmentThreshold = max(cmp.Or(cfg.SegmentThreshold, min(4*config.MiB, cfg.MaxObjectSize)), fetch.SegmentSize)
	acme.UsePorts(&cfg)
	if hasHandler {
		cfg.Origin = cmp.Or(cfg.Origin, "http://localhost")
	}
	return cfg
}

func secretOf(cfg *config.Config) cluster.Secret {
	return cluster.Secret{Text: cfg.Secret, File: cfg.SecretFile}
}

// readAdminToken sets AdminToken to the token in force.
func readAdminToken(cfg *config.Config) (err error) {
	if cfg.AdminTokenFile == "" {
		cfg.AdminToken = strings.TrimSpace(cfg.AdminToken)
		return nil
	}
	cfg.AdminToken, err = admin.ReadToken(cfg.AdminTokenFile)
	if err != nil {
		return &config.Error{Key: "admin-token-file", Err: err}
	}
	return nil
}
