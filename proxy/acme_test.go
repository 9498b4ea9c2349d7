package proxy_test

import (
	"crypto/tls"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
	"github.com/cairnproxy/cairn/proxy"
)

const certified = "shop.example"

// untilServed waits until each node presents the certificate of an order, counted from 1.
func untilServed(s *Scenario, a *scenario.Authority, host string, order int64) {
	s.Helper()
	for _, n := range s.Nodes() {
		s.Until(n.Name()+" serves the certificate", func() bool {
			leaf, _ := n.Handshake(&tls.Config{ServerName: host, RootCAs: a.Roots})
			return leaf != nil && leaf.SerialNumber.Int64() >= order
		})
	}
}

// orderer returns the node that has begun so many orders.
func orderer(s *Scenario, orders int) (found *scenario.Node) {
	s.Helper()
	s.Until("a node orders", func() bool {
		for _, n := range s.Nodes() {
			if strings.Count(n.Log(), "ordering a certificate") >= orders {
				found = n
			}
		}
		return found != nil
	})
	return found
}

func TestFleetPlacesOneOrderWhicheverNodeIsChallenged(t *testing.T) {
	t.Parallel()
	for _, challenge := range []string{"http-01", "tls-alpn-01"} {
		t.Run(challenge, func(t *testing.T) {
			s := scenario.New(t)
			a, dirs := s.NewAuthority(), []string{t.TempDir(), t.TempDir(), t.TempDir(), t.TempDir()}
			a.Challenge = challenge
			a.Validator = func() *scenario.Node {
				ordering := orderer(s, 1)
				return slices.DeleteFunc(s.Nodes(), func(n *scenario.Node) bool { return n == ordering })[0]
			}
			held := scenario.NewGate() // a slow machine may take long to start three nodes
			a.Hold(held)
			for _, dir := range dirs[:3] {
				s.Launch(a.Certifies(dir, "Shop.Example."))
			}
			s.UntilSettled()
			held.Open()
			untilServed(s, a, certified, 1)
			s.Start(1, a.Certifies(dirs[3], certified))
			untilServed(s, a, certified, 1)

			for _, n := range s.Nodes() {
				n.Kill()
			}
			for _, dir := range dirs {
				n := s.Alone(a.Certifies(dir, certified))
				if _, err := n.Handshake(&tls.Config{ServerName: certified, RootCAs: a.Roots}); err != nil {
					t.Errorf("after a restart: %v", err)
				}
				if due := n.Metric("cairn_certificate_renewal_timestamp_seconds"); due < float64(time.Now().Add(30*time.Minute).Unix()) {
					t.Errorf("renewal is due at %v", due)
				}
				_ = filepath.Walk(dir, func(path string, info fs.FileInfo, _ error) error {
					if path != dir && info.Mode().Perm()&0o077 != 0 {
						t.Errorf("%s has the mode %v", path, info.Mode())
					}
					return nil
				})
			}
			if a.Orders() != 1 {
				t.Errorf("%d orders were placed", a.Orders())
			}
		})
	}
}

func TestRenewalOutlivesTheNodeThatBeganIt(t *testing.T) {
	s := scenario.New(t)
	a := s.NewAuthority()
	a.Lifetime = 6 * time.Second
	for range 3 {
		s.Launch(a.Certifies(t.TempDir(), certified))
	}
	first := orderer(s, 1)
	s.Until("the order is placed", func() bool { return a.Orders() == 1 })
	a.Hold(scenario.NewGate())
	untilServed(s, a, certified, 1)

	s.Until("a renewal is placed", func() bool { return a.Orders() == 2 })
	a.Hold(nil)
	for _, n := range s.Nodes() {
		if begun := strings.Count(n.Log(), "ordering a certificate"); begun == 2 || (begun == 1 && n != first) {
			n.Kill() // its peers cannot be told of the release, and must wait for the lease to end
		}
	}
	untilServed(s, a, certified, 3)
}

func TestOldCertificateServesWhileTheAuthorityIsDown(t *testing.T) {
	s := scenario.New(t)
	a := s.NewAuthority()
	a.Lifetime = 6 * time.Second
	n := s.Alone(a.Certifies(t.TempDir(), certified))
	s.Until("it has a certificate", func() bool { return n.Metric(`cairn_acme_orders_total result="issued"`) == 1 })
	a.Down.Store(true)
	s.Until("a renewal has failed", func() bool { return n.Metric(`cairn_acme_orders_total result="failed"`) > 0 })
	if leaf, err := n.Handshake(&tls.Config{ServerName: certified, InsecureSkipVerify: true}); err != nil || leaf.SerialNumber.Int64() != 1 {
		t.Errorf("the handshake gave %v", err)
	}
	a.Down.Store(false)
	untilServed(s, a, certified, 2)
}

func TestAuthorityCanAskForAnEarlyRenewal(t *testing.T) {
	s := scenario.New(t)
	a, dir := s.NewAuthority(), t.TempDir()
	n := s.Alone(a.Certifies(dir, certified))
	untilServed(s, a, certified, 1)
	n.Stop()
	a.Revoke()
	s.Alone(a.Certifies(dir, certified))
	untilServed(s, a, certified, 2)
}

func TestCertificateIsRenewedUnderAnotherAccount(t *testing.T) {
	s := scenario.New(t)
	a, dir := s.NewAuthority(), t.TempDir()
	a.Lifetime = 3 * time.Second
	n := s.Alone(a.Certifies(dir, certified))
	s.Until("it has a certificate", func() bool { return n.Metric(`cairn_acme_orders_total result="issued"`) == 1 })
	n.Stop()
	n = s.Alone(a.Certifies(dir, certified), func(cfg *config.Config) { cfg.ACME.Email = "new@example.com" })
	s.Until("it is renewed", func() bool { return n.Metric(`cairn_acme_orders_total result="issued"`) > 0 })
}

func TestHostThatHangsDoesNotHoldUpAPeersOrder(t *testing.T) {
	s := scenario.New(t)
	a := s.NewAuthority()
	a.Hold(scenario.NewGate())
	s.Launch(a.Certifies(t.TempDir(), "hangs.example", certified))
	s.Until("the first order hangs", func() bool { return a.Orders() == 1 })
	a.Hold(nil)
	n := s.Launch(a.Certifies(t.TempDir(), "hangs.example", certified))
	untilServed(s, a, certified, 2)
	if _, err := n.Handshake(&tls.Config{InsecureSkipVerify: true}); err != nil {
		t.Errorf("a client that names no host: %v", err)
	}
}

func TestDamagedCertificateIsTakenFromAPeer(t *testing.T) {
	s := scenario.New(t)
	a, dir := s.NewAuthority(), t.TempDir()
	s.Launch(a.Certifies(t.TempDir(), certified))
	untilServed(s, a, certified, 1)
	n := s.Start(1, a.Certifies(dir, certified))[0]
	untilServed(s, a, certified, 1)
	n.Stop()
	keys, _ := filepath.Glob(dir + "/certificates/*/*/*.key")
	if len(keys) != 1 || os.Truncate(keys[0], 100) != nil {
		t.Fatalf("the keys are %q", keys)
	}
	n = s.Launch(a.Certifies(dir, certified))
	untilServed(s, a, certified, 1)
	if a.Orders() != 1 || !strings.Contains(n.Log(), "damaged") {
		t.Errorf("%d orders were placed", a.Orders())
	}
}

func TestPlainHTTPIsRedirectedAndHostsAreReloaded(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", scenario.Fresh("page"))
	a := s.NewAuthority()
	n := s.Alone(a.Certifies(t.TempDir(), certified), func(cfg *config.Config) { cfg.TrustedProxies = []string{"127.0.0.1"} },
		withFile(s, "rules: [{match: {path: '/.well-known/*'}, respond: {status: 404}}]"))
	untilServed(s, a, certified, 1)
	_, port, _ := net.SplitHostPort(n.TLSAddr)

	n.Get("/a%20b?c", "Host: SHOP.example").HasStatus(308).Has("Location", "https://shop.example/a%20b?c")
	n.Do("POST", "/a", strings.NewReader("form"), "Host: shop.example:8080").HasStatus(308).Has("Location", "https://shop.example:"+port+"/a")
	n.Get("/a", "Host: shop.example", "X-Forwarded-Proto: https").Is(200, "page")
	n.Do("PURGE", "/a", nil, "Host: shop.example").HasStatus(200)
	n.Get("/a", "Host: blog.example").Is(200, "page")

	more := n.Config
	more.ACME.Hosts = []string{certified, "blog.example"}
	if err := n.Reload(more); err != nil {
		t.Fatal(err)
	}
	n.Get("/a", "Host: blog.example").HasStatus(308)
	untilServed(s, a, "blog.example", 2)
}

func TestNodeThatCannotKeepCertificatesDoesNotStart(t *testing.T) {
	s := scenario.New(t)
	_, err := proxy.New(s.Config(s.NewAuthority().Certifies(os.DevNull+"/below", certified)))
	if err == nil || !strings.Contains(err.Error(), "--acme-storage: cannot keep certificates") {
		t.Errorf("got %v", err)
	}
}
