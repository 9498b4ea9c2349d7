// Package secret derives a fleet's keys from the secret that its nodes share.
package secret

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/base/textfile"
)

const (
	maxSecrets  = 4
	maxFileSize = 64 << 10
	// weakBelow is the length under which a secret is worth a warning.
	weakBelow = 16
)

// Keys are what comes of one or more secrets. A node speaks with the first secret
// and accepts them all, so a fleet can move to a new one a node at a time.
type Keys struct {
	Gossip      [][]byte
	Certificate tls.Certificate
	// FleetID is the same on every node, and tells nothing of the keys.
	FleetID string
	Weak    bool

	trusted []ed25519.PublicKey
}

// ReadFile returns the text of a secret file.
func ReadFile(path string) (string, error) { return textfile.Read(path, maxFileSize) }

// Derive makes keys from text, which has one secret on each line. Clusters that
// share a secret get different keys for their peer ports.
func Derive(text, cluster string) (*Keys, error) {
	var secrets []string
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		if line != "" && !slices.Contains(secrets, line) {
			secrets = append(secrets, line)
		}
	}
	if len(secrets) == 0 || len(secrets) > maxSecrets {
		return nil, fmt.Errorf("it holds %d secrets; give 1 to %d, one on each line", len(secrets), maxSecrets)
	}

	k := &Keys{}
	for i, secret := range secrets {
		gossip, gossipErr := expand(secret, "gossip")
		seed, seedErr := expand(secret, "peer tls/"+cluster)
		id, idErr := expand(secret, "fleet id/"+cluster)
		if err := errors.Join(gossipErr, seedErr, idErr); err != nil {
			return nil, err
		}
		private := ed25519.NewKeyFromSeed(seed)
		k.Gossip = append(k.Gossip, gossip)
		k.trusted = append(k.trusted, private.Public().(ed25519.PublicKey))
		k.Weak = k.Weak || len(secret) < weakBelow
		if i > 0 {
			continue
		}
		// Peers check the key and nothing else, so clocks and names play no part.
		template := &x509.Certificate{NotAfter: time.Date(9999, 12, 31, 0, 0, 0, 0, time.UTC)}
		der, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
		if err != nil {
			return nil, err
		}
		k.Certificate = tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}
		k.FleetID = hex.EncodeToString(id[:8])
	}
	return k, nil
}

func expand(secret, purpose string) ([]byte, error) {
	return hkdf.Key(sha256.New, []byte(secret), []byte("cairn 1"), purpose, 32)
}

// Verify accepts a TLS connection only if the other end holds one of the secrets.
func (k *Keys) Verify(state tls.ConnectionState) error {
	if len(state.PeerCertificates) > 0 {
		theirs := state.PeerCertificates[0].PublicKey
		if slices.ContainsFunc(k.trusted, func(key ed25519.PublicKey) bool { return key.Equal(theirs) }) {
			return nil
		}
	}
	return errors.New("the peer has another secret")
}
