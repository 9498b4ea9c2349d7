package acme

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"syscall"

	"github.com/caddyserver/certmagic"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/base/textfile"
)

// Check reports what it can of valid settings without writing a file or opening a socket.
func Check(settings config.ACME) error {
	if u, _ := url.Parse(settings.Directory); u.Scheme == "http" && !certmagic.SubjectIsInternal(u.Host) {
		return &config.Error{Key: "acme.directory", Err: errors.New("an authority on the internet must be reached by https")}
	}
	if _, err := os.Stat(filepath.Join(settings.Storage, "certificates")); errors.Is(err, syscall.ENOTDIR) {
		return unusableStorage(err)
	}
	_, err := readRoots(settings.CA)
	return err
}

// UsePorts moves a node that has ACME hosts to ports 80 and 443, which are all that an authority knows,
// unless its settings name others.
func UsePorts(cfg *config.Config) {
	address, _ := netaddr.HostPort(cfg.Listen, "")
	host, port := netaddr.SplitHost(address)
	if len(cfg.ACME.Hosts) > 0 && cfg.TLSListen == "" && (port == "80" || cfg.Listen == config.Default().Listen) {
		cfg.Listen, cfg.TLSListen = net.JoinHostPort(host, "80"), net.JoinHostPort(host, "443")
	}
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

// readRoots reads the CA certificates in a file. For no path it returns nil, which stands for the system's.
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

// unusableStorage returns an error that stops the node. Without storage it would order again at each
// start, and run into the authority's rate limits.
func unusableStorage(cause error) error {
	return &config.Error{Key: "acme.storage", Err: fmt.Errorf("cannot keep certificates: %w; name a directory that is writable and outlasts a restart", cause)}
}
