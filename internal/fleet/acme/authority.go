package acme

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/http/httptrace"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/caddyserver/certmagic"
	"github.com/mholt/acmez/v3/acme"
	"go.uber.org/zap"
)

// authority is certmagic, set up for single orders. Its own maintenance is not used: that runs on
// goroutines which nothing can wait for, and each node would retry by itself. Only one goroutine
// at a time may order.
type authority struct {
	cache   *certmagic.Cache
	config  *certmagic.Config
	issuer  *certmagic.ACMEIssuer
	staging string // "" unless the authority is Let's Encrypt
}

func newAuthority(directory, email string, roots *x509.CertPool, storage certmagic.Storage) *authority {
	a, quiet := &authority{}, zap.NewNop() // what matters comes back as errors
	a.cache = certmagic.NewCache(certmagic.CacheOptions{
		GetConfigForCert: func(certmagic.Certificate) (*certmagic.Config, error) { return a.config, nil },
		Logger:           quiet,
	})
	a.config = certmagic.New(a.cache, certmagic.Config{Storage: storage, DisableStorageCheck: true, Issuers: []certmagic.Issuer{}, Logger: quiet})
	a.issuer = certmagic.NewACMEIssuer(a.config, certmagic.ACMEIssuer{
		CA: directory, TrustedRoots: roots, Agreed: true, Logger: quiet,
		Email: cmp.Or(email, " "), // certmagic trims a space to no address, but would prompt on the terminal for ""
	})
	a.config.Issuers, a.staging = []certmagic.Issuer{a.issuer}, a.issuer.TestCA
	return a
}

func (a *authority) close() { a.cache.Stop() }

// key names the authority in the keys of the storage.
func (a *authority) key() string { return a.issuer.IssuerKey() }

// keys returns the authority's key and, for Let's Encrypt, that of its staging service, under which
// the challenges of that service are stored.
func (a *authority) keys() []string {
	if a.staging == "" {
		return []string{a.key()}
	}
	return []string{a.key(), (&certmagic.ACMEIssuer{CA: a.staging}).IssuerKey()}
}

// useListeners tells certmagic of the node's ports. Its solvers listen by themselves unless they
// find their address taken, so both are given that of the TLS port.
func (a *authority) useListeners(secure netip.AddrPort, hasPlain bool) {
	if !secure.Addr().IsUnspecified() {
		a.issuer.ListenHost = secure.Addr().String()
	}
	a.issuer.AltHTTPPort, a.issuer.AltTLSALPNPort = int(secure.Port()), int(secure.Port())
	a.issuer.DisableHTTPChallenge = !hasPlain
}

// order gets a new certificate into the storage. After a failure, Let's Encrypt's staging service
// must succeed first, which spares the strict limits of the real one.
func (a *authority) order(ctx context.Context, host string, afterFailure bool) error {
	ctx, hangUp := trackConnections(ctx)
	defer hangUp()
	attempts := 1 // a first attempt would start a throttle whose goroutine never ends
	ctx = context.WithValue(ctx, certmagic.AttemptsCtxKey, &attempts)
	// A retry does not name the certificate that it replaces, which is refused if another account got that.
	a.config.DisableARI, a.issuer.TestCA = afterFailure, ""
	if afterFailure {
		a.issuer.TestCA = a.staging
	}
	err := a.config.RenewCertSync(ctx, host, true) // this also obtains a host's first certificate
	// This is what certmagic says once it has replaced an account that the authority has forgotten.
	if err != nil && strings.HasSuffix(err.Error(), "no certificate chains") {
		a.config.DisableARI = true
		err = a.config.RenewCertSync(ctx, host, true)
	}
	return err
}

func isRateLimit(err error) bool {
	problem, ok := errors.AsType[acme.Problem](err)
	return ok && problem.Type == acme.ProblemTypeRateLimited
}

// renewalInfo asks when a certificate should be renewed (RFC 9773).
func (a *authority) renewalInfo(ctx context.Context, certificate *tls.Certificate) (acme.RenewalInfo, error) {
	ctx, hangUp := trackConnections(ctx)
	defer hangUp()
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	info, err := a.issuer.GetRenewalInfo(ctx, certmagic.Certificate{Certificate: *certificate})
	if err == nil && !info.SuggestedWindow.End.After(info.SuggestedWindow.Start) {
		err = errors.New("the authority suggests no window")
	}
	return info, err
}

// trackConnections returns a function that closes the connections of the requests under ctx.
// certmagic's client would keep them for ever.
func trackConnections(ctx context.Context) (_ context.Context, hangUp func()) {
	var mu sync.Mutex
	conns := map[net.Conn]struct{}{}
	trace := &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) {
		mu.Lock()
		defer mu.Unlock()
		conns[got.Conn] = struct{}{}
	}}
	return httptrace.WithClientTrace(ctx, trace), func() {
		mu.Lock()
		defer mu.Unlock()
		for conn := range conns {
			_ = conn.Close()
		}
	}
}
