package proxy

import (
	"os"
	"path/filepath"
	"slices"

	"github.com/cairnproxy/cairn/config"
)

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
