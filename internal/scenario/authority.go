package scenario

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"net/http"
	"net/http/httptest"
	"path"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/config"
)

// Authority is as much of an ACME server (RFC 8555) as a node needs. It checks no signature, but
// it does put its challenge to a node. .ci/check-edge tries a real one.
type Authority struct {
	Roots *x509.CertPool
	// Lifetime is that of the certificates, and Challenge the only type that is offered.
	Lifetime  time.Duration
	Challenge string
	// Validator returns the node to put a challenge to.
	Validator func() *Node
	// Down has every request fail.
	Down atomic.Bool

	server *httptest.Server
	key    *ecdsa.PrivateKey
	root   *x509.Certificate

	mu       sync.Mutex
	orders   []*order
	accounts []string // their keys' thumbprints
	hold     *Gate
	revoked  bool
}

type order struct {
	host, token, status string
	chain               []byte
}

// NewAuthority starts one, which challenges the newest node over HTTP.
func (s *Scenario) NewAuthority() *Authority {
	a := &Authority{Roots: x509.NewCertPool(), Lifetime: time.Hour, Challenge: "http-01"}
	a.Validator = func() *Node { return s.Nodes()[len(s.Nodes())-1] }
	a.key, _ = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	a.root = &x509.Certificate{IsCA: true, BasicConstraintsValid: true, Subject: pkix.Name{CommonName: "test"}, NotAfter: time.Now().Add(time.Hour)}
	der, _ := x509.CreateCertificate(rand.Reader, a.root, a.root, a.key.Public(), a.key)
	a.root, _ = x509.ParseCertificate(der)
	a.Roots.AddCert(a.root)
	a.server = httptest.NewServer(a)
	s.Cleanup(a.server.Close)
	return a
}

// Certifies returns the setting of a node that gets certificates here, and keeps them in storage.
func (a *Authority) Certifies(storage string, hosts ...string) Setting {
	return func(cfg *config.Config) {
		cfg.TLSListen, cfg.ACME = "127.0.0.1:0", config.ACME{Hosts: hosts, Directory: a.server.URL + "/directory", Storage: storage}
	}
}

// Orders returns how many have been placed.
func (a *Authority) Orders() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return len(a.orders)
}

// Hold keeps back the answers to new orders until a gate opens. nil holds no more.
func (a *Authority) Hold(gate *Gate) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.hold = gate
}

// Revoke has the authority advise that its first certificate be renewed at once.
func (a *Authority) Revoke() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.revoked = true
}

type object = map[string]any

func (a *Authority) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if a.Down.Load() {
		refuse(w, http.StatusTooManyRequests, "rateLimited")
		return
	}
	w.Header().Set("Replay-Nonce", rand.Text())
	w.Header().Set("Content-Type", "application/json")
	var signed struct{ Protected, Payload string }
	var fields struct {
		JWK                json.RawMessage
		KID, CSR, Replaces string
		Identifiers        []struct{ Value string }
	}
	_ = json.NewDecoder(r.Body).Decode(&signed)
	for _, part := range []string{signed.Protected, signed.Payload} {
		text, _ := base64.RawURLEncoding.DecodeString(part)
		_ = json.Unmarshal(text, &fields)
	}

	a.mu.Lock()
	url := a.server.URL
	resource, id, _ := strings.Cut(r.URL.Path[1:], "/")
	number, _ := strconv.Atoi(id)
	var reply object
	var hold *Gate
	switch resource {
	case "directory":
		reply = object{"newNonce": url + "/nonce", "newAccount": url + "/account", "newOrder": url + "/new", "renewalInfo": url + "/advice"}
	case "account":
		thumbprint := sha256.Sum256(fields.JWK) // which is sent in its canonical form
		w.Header().Set("Location", url+"/account/"+strconv.Itoa(len(a.accounts)))
		a.accounts, reply = append(a.accounts, base64.RawURLEncoding.EncodeToString(thumbprint[:])), object{"status": "valid"}
	case "new":
		if fields.Replaces != "" && len(a.accounts) > 1 { // as Let's Encrypt does
			a.mu.Unlock()
			refuse(w, http.StatusForbidden, "unauthorized")
			return
		}
		a.orders = append(a.orders, &order{host: fields.Identifiers[0].Value, token: rand.Text(), status: "pending"})
		w.Header().Set("Location", url+"/order/"+strconv.Itoa(len(a.orders)-1))
		reply, hold = a.describe(len(a.orders)-1), a.hold
	case "challenge":
		account, _ := strconv.Atoi(path.Base(fields.KID))
		a.orders[number].status = a.validate(a.orders[number], a.accounts[account])
		reply = a.describe(number)
	case "finalize":
		a.issue(number, fields.CSR)
		reply = a.describe(number)
	case "order", "authorization":
		reply = a.describe(number)
	case "certificate":
		w.Header().Set("Content-Type", "application/pem-certificate-chain")
		_, _ = w.Write(a.orders[number].chain)
	case "advice":
		start := time.Now().Add(a.Lifetime)
		if a.revoked && strings.HasSuffix(id, ".AQ") { // serial number 1
			start = time.Now().Add(-time.Hour)
		}
		reply = object{"suggestedWindow": object{"start": start, "end": start.Add(time.Minute)}}
	}
	a.mu.Unlock()
	if hold.Wait(r.Context().Done()) && reply != nil {
		_ = json.NewEncoder(w).Encode(reply)
	}
}

func refuse(w http.ResponseWriter, status int, problem string) {
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(object{"type": "urn:ietf:params:acme:error:" + problem})
}

// describe returns an object that does for an order, its authorization and its challenge.
func (a *Authority) describe(number int) object {
	o, identifier := a.orders[number], object{"type": "dns", "value": a.orders[number].host}
	url := func(resource string) string { return fmt.Sprintf("%s/%s/%d", a.server.URL, resource, number) }
	return object{
		"status": o.status, "identifier": identifier, "identifiers": []object{identifier},
		"authorizations": []string{url("authorization")}, "finalize": url("finalize"), "certificate": url("certificate"),
		"challenges": []object{{"type": a.Challenge, "url": url("challenge"), "token": o.token, "status": o.status}},
	}
}

func (a *Authority) validate(o *order, thumbprint string) (status string) {
	node, want := a.Validator(), o.token+"."+thumbprint
	if a.Challenge == "http-01" {
		if node.Get("/.well-known/acme-challenge/"+o.token, "Host: "+o.host).Text == want {
			return "valid"
		}
		return "invalid"
	}
	digest := sha256.Sum256([]byte(want))
	if leaf, _ := node.Handshake(&tls.Config{ServerName: o.host, NextProtos: []string{"acme-tls/1"}, InsecureSkipVerify: true}); leaf != nil && bytes.Contains(leaf.Raw, digest[:]) {
		return "valid"
	}
	return "invalid"
}

func (a *Authority) issue(number int, csr string) {
	der, _ := base64.RawURLEncoding.DecodeString(csr)
	request, _ := x509.ParseCertificateRequest(der)
	leaf := &x509.Certificate{SerialNumber: big.NewInt(int64(number + 1)), DNSNames: request.DNSNames, NotBefore: time.Now(), NotAfter: time.Now().Add(a.Lifetime)}
	der, _ = x509.CreateCertificate(rand.Reader, leaf, a.root, request.PublicKey, a.key)
	a.orders[number].chain = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
}

// Handshake returns the certificate that the node's TLS port presents.
func (n *Node) Handshake(config *tls.Config) (*x509.Certificate, error) {
	conn, err := tls.DialWithDialer(&net.Dialer{Timeout: Patience}, "tcp", n.TLSAddr, config)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates[0], nil
}
