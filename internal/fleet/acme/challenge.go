package acme

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/caddyserver/certmagic"
	"github.com/mholt/acmez/v3"
	"github.com/mholt/acmez/v3/acme"

	"github.com/cairnproxy/cairn/internal/base/tasks"
)

// Protocol is the name in ALPN by which an authority asks for a TLS-ALPN-01 challenge (RFC 8737).
const Protocol = acmez.ACMETLS1Protocol

// IsChallenge reports whether a handshake is an authority's.
func IsChallenge(hello *tls.ClientHelloInfo) bool {
	return slices.Equal(hello.SupportedProtos, []string{Protocol})
}

// ChallengeCertificate returns the certificate that answers a TLS-ALPN-01 challenge.
func (m *Manager) ChallengeCertificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	challenge, found := m.findChallenge(hello.Context(), strings.ToLower(hello.ServerName), func(c acme.Challenge) bool {
		return c.Type == acme.ChallengeTypeTLSALPN01
	})
	if !found {
		return nil, errors.New("no challenge is under way for that name")
	}
	return acmez.TLSALPN01ChallengeCert(challenge)
}

// AnswerChallenge returns the body for a request of an HTTP-01 challenge that is under way.
func (m *Manager) AnswerChallenge(ctx context.Context, host, target string) (body string, found bool) {
	challenge, found := m.findChallenge(ctx, host, func(c acme.Challenge) bool { return c.HTTP01ResourcePath() == target })
	return challenge.KeyAuthorization, found
}

// findChallenge returns a host's challenge from the store. The ordering node pushes it to every member
// that it knows of, so only a node that has just joined needs to ask its peers for it.
func (m *Manager) findChallenge(ctx context.Context, host string, wanted func(acme.Challenge) bool) (challenge acme.Challenge, found bool) {
	var keys []string
	for _, authority := range m.authority.keys() {
		keys = append(keys, path.Join("acme", certmagic.StorageKeys.Safe(authority), "challenge_tokens", certmagic.StorageKeys.Safe(host)+".json"))
	}
	isIn := func(key string) bool {
		value, err := m.store.Load(ctx, key)
		return err == nil && json.Unmarshal(value, &challenge) == nil && wanted(challenge)
	}
	found = slices.ContainsFunc(keys, isIn)
	if found || !m.Manages(host) || !m.lookups.Allow() {
		return challenge, found
	}

	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	for !m.opts.Cluster.Fleet().Ready() && !m.opts.Cluster.Draining() && tasks.Sleep(ctx, 50*time.Millisecond) {
	}
	for _, key := range keys {
		m.store.Refresh(ctx, key)
	}
	found = slices.ContainsFunc(keys, isIn)
	return challenge, found
}
