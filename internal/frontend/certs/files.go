package certs

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/base/textfile"
)

// followInterval is how often the files are read again.
const followInterval = 2 * time.Second

// Files are the certificates that tls-cert and tls-key name. They are not changed once read.
type Files struct {
	chains, keys []string // the paths
	texts        []string // what those held
	certificates []tls.Certificate
}

// ReadFiles reads certificates and their keys, which are in the same order.
func ReadFiles(chains, keys []string) (*Files, error) {
	return (&Files{chains: chains, keys: keys}).again()
}

// again returns f itself if the files have not changed.
func (f *Files) again() (*Files, error) {
	next := &Files{chains: f.chains, keys: f.keys}
	for _, path := range slices.Concat(f.chains, f.keys) {
		text, err := textfile.Read(path, 1<<20)
		if err != nil {
			return nil, &config.Error{Key: "tls-cert", Err: err}
		}
		next.texts = append(next.texts, text)
	}
	if slices.Equal(next.texts, f.texts) {
		return f, nil
	}
	for i, path := range f.chains {
		certificate, err := tls.X509KeyPair([]byte(next.texts[i]), []byte(next.texts[len(f.chains)+i]))
		if err != nil {
			return nil, &config.Error{Key: "tls-cert", Err: fmt.Errorf("%s with %s: %w", path, f.keys[i], err)}
		}
		next.certificates = append(next.certificates, certificate)
	}
	return next, nil
}

// FollowFiles takes up changes to the files, as certbot and cert-manager make them. Files that cannot
// be used change nothing. They are reported once they stay so, since a key may follow its certificate.
func (s *Set) FollowFiles(group *tasks.Group, logger *slog.Logger) {
	failures := 0
	group.Every(followInterval, nil, func(context.Context) {
		current := s.files.Load()
		next, err := current.again()
		if err != nil {
			failures++
			if failures == 2 {
				logger.Warn("keeping the certificates in force", "cause", err)
			}
			return
		}
		failures = 0
		if next != current && s.files.CompareAndSwap(current, next) { // unless a reload has come between
			logger.Info("the certificate files have changed")
		}
	})
}
