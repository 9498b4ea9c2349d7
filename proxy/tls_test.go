package proxy_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

// certify adds a new certificate for host to cfg, and trusts it in roots.
func certify(s *Scenario, cfg *config.Config, roots *x509.CertPool, host string) {
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	template := &x509.Certificate{DNSNames: []string{host}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		s.Fatal(err)
	}
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	chain, path := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), filepath.Join(s.TempDir(), "both.pem")
	if err := os.WriteFile(path, append(chain, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600); err != nil {
		s.Fatal(err)
	}
	roots.AppendCertsFromPEM(chain)
	cfg.TLSCert, cfg.TLSKey = append(cfg.TLSCert, path), append(cfg.TLSKey, path)
}

func getSecurely(n *scenario.Node, roots *x509.CertPool, host string, http2 bool) (string, error) {
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, ServerName: host}, ForceAttemptHTTP2: http2}
	defer transport.CloseIdleConnections()
	resp, err := (&http.Client{Transport: transport}).Get("https://" + n.TLSAddr + "/a")
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return resp.Proto + " " + string(body), err
}

func TestTLSServesBothProtocolsFromOneCacheAndReloadsCertificates(t *testing.T) {
	s := scenario.New(t)
	large := noise(1, 3<<20)
	s.Origin.Answer("/a", func(r *http.Request) Reply { return scenario.Fresh(r.Header.Get("X-Forwarded-Proto") + " {n}" + large) })
	roots := x509.NewCertPool()
	n := s.Alone(func(cfg *config.Config) {
		cfg.TLSListen = "127.0.0.1:0"
		certify(s, cfg, roots, "a.example")
		certify(s, cfg, roots, "b.example")
	})
	check := func(roots *x509.CertPool, host string, http2 bool, want string) {
		s.Helper()
		if got, err := getSecurely(n, roots, host, http2); got != want+large {
			s.Errorf("%s: got %.30q, %v; want %q", host, got, err, want)
		}
	}

	check(roots, "a.example", true, "HTTP/2.0 https 1")
	check(roots, "b.example", false, "HTTP/1.1 https 1")
	n.Get("/a").Is(200, "http 2"+large)

	renewed, newRoots := n.Config, x509.NewCertPool()
	renewed.TLSCert, renewed.TLSKey = nil, nil
	certify(s, &renewed, newRoots, "a.example")
	if err := n.Reload(renewed); err != nil {
		s.Fatal(err)
	}
	check(newRoots, "a.example", true, "HTTP/2.0 https 1")

	n.Addr = n.TLSAddr
	if r := n.Get("/a").HasStatus(400); !strings.Contains(r.Text, "https") {
		s.Errorf("plain HTTP at the TLS port got %q", r.Text)
	}
}
