// Package acme gets and renews certificates with certmagic. One node of a fleet orders, any node
// answers the challenge, and all serve the result.
package acme

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/caddyserver/certmagic"
	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/certstore"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
)

// Options configure a Manager.
type Options struct {
	Settings config.ACME   // valid
	Settle   time.Duration // see [DefaultSettle]
	Cluster  *cluster.Cluster
	Tasks    *tasks.Group
	Logger   *slog.Logger
}

// Manager holds the certificates of a node's ACME hosts. It is safe for concurrent use.
type Manager struct {
	// Issued and Failed count this node's orders.
	Issued, Failed atomic.Int64

	opts      Options
	store     *certstore.Store
	authority *authority
	hosts     atomic.Pointer[hosts]
	advice    advice
	lookups   *rate.Limiter // of challenges at peers, which any client can cause
}

// hosts are the names to get certificates for.
type hosts struct {
	names  []string          // in the order of the settings
	prefix map[string]string // of each one's keys in the store
}

// New reads the certificates that the node has kept. It orders none before [Manager.Start].
func New(opts Options) (*Manager, error) {
	if err := Check(opts.Settings); err != nil {
		return nil, err
	}
	roots, dir, err := readSettings(opts.Settings)
	if err != nil {
		return nil, err
	}
	store, err := certstore.Open(certstore.Options{Dir: dir, Cluster: opts.Cluster, Tasks: opts.Tasks, Logger: opts.Logger})
	if err != nil {
		return nil, unusableStorage(err)
	}
	m := &Manager{store: store, opts: opts, lookups: rate.NewLimiter(10, 20)}
	m.authority = newAuthority(cmp.Or(opts.Settings.Directory, certmagic.LetsEncryptProductionCA), opts.Settings.Email, roots, store)
	m.SetHosts(opts.Settings.Hosts)
	return m, nil
}

// Close releases the manager, whose tasks must have ended.
func (m *Manager) Close() { m.authority.close() }

// ServePeer answers [peer.OpCertificates] and [peer.OpLock]. A nil manager refuses, so a node
// without ACME is left out of locks and is given no key to keep.
func (m *Manager) ServePeer(call peer.Call) ([]byte, error) {
	switch {
	case m == nil:
		return nil, errors.New("this node has no acme settings")
	case call.Op == peer.OpLock:
		return m.store.ServeLock(call.Payload)
	}
	return m.store.ServeExchange(call.Payload)
}

// Secret returns random text that stays the same across restarts, and is sent to no peer.
func (m *Manager) Secret() []byte { return m.store.Secret() }

// SetHosts replaces the hosts by other valid ones.
func (m *Manager) SetHosts(written []string) {
	h := &hosts{prefix: map[string]string{}}
	for _, host := range written {
		if name, _ := netaddr.CertifiableName(host); h.prefix[name] == "" {
			h.names = append(h.names, name)
			h.prefix[name] = certmagic.StorageKeys.CertsSitePrefix(m.authority.key(), name)
		}
	}
	m.hosts.Store(h)
}

// Hosts returns the hosts, as certificates spell them.
func (m *Manager) Hosts() []string { return slices.Clone(m.hosts.Load().names) }

// Manages reports whether a name in lower case is one of the hosts.
func (m *Manager) Manages(host string) bool { return m.hosts.Load().prefix[host] != "" }

// Certificate returns the certificate of a host, or nil. It may have expired.
func (m *Manager) Certificate(host string) *tls.Certificate {
	return m.store.Certificate(m.hosts.Load().prefix[host])
}

// Fallback returns the certificate for a client that names none of the hosts, or nil. A client that
// sends no name at all has most likely connected to an IP address, so it gets a certificate for one if
// there is any.
func (m *Manager) Fallback(named bool) (first *tls.Certificate) {
	for _, host := range m.hosts.Load().names {
		c := m.Certificate(host)
		if c != nil && !named && len(c.Leaf.IPAddresses) > 0 {
			return c
		}
		first = cmp.Or(first, c)
	}
	return first
}

// Await is Certificate, but waits a while for the first one, which a peer may be about to send.
func (m *Manager) Await(ctx context.Context, host string) *tls.Certificate {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	for {
		changed := m.store.Changed()
		if certificate := m.Certificate(host); certificate != nil {
			return certificate
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil
		}
	}
}
