package acme

import (
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/textfile"
)

// Check reports whether the files that valid settings name can be read.
func Check(settings config.ACME) error {
	_, err := readRoots(settings.CA)
	return err
}

func readSettings(settings config.ACME) (roots *x509.CertPool, dir string, err error) {
	roots, err = readRoots(settings.CA)
	if err != nil || settings.Storage != "" {
		return roots, settings.Storage, err
	}
	dir, err = defaultStorage()
	if err != nil {
		return nil, "", unusableStorage(err)
	}
	return roots, dir, nil
}

// readRoots returns nil for the system's.
func readRoots(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	roots := x509.NewCertPool()
	text, err := textfile.Read(path, 4<<20)
	if err == nil && !roots.AppendCertsFromPEM([]byte(text)) {
		err = errors.New(path + " holds no PEM certificate")
	}
	if err != nil {
		return nil, &config.Error{Key: "acme.ca", Err: err}
	}
	return roots, nil
}

func defaultStorage() (string, error) {
	if dirs := filepath.SplitList(os.Getenv("STATE_DIRECTORY")); len(dirs) > 0 { // as systemd sets it
		return dirs[0], nil
	}
	if dir := os.Getenv("XDG_DATA_HOME"); dir != "" {
		return filepath.Join(dir, "cairn"), nil
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, ".local", "share", "cairn"), err
}

// unusableStorage stops the node, which would otherwise order at each start and meet the
// authority's limits.
func unusableStorage(cause error) error {
	return &config.Error{Key: "acme.storage", Err: fmt.Errorf("cannot keep certificates: %w; name a directory that is writable and outlasts a restart", cause)}
}
