package proxy_test

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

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
		s.Certify(cfg, roots, "a.example")
		s.Certify(cfg, roots, "b.example")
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
	s.Certify(&renewed, newRoots, "a.example")
	if err := n.Reload(renewed); err != nil {
		s.Fatal(err)
	}
	check(newRoots, "a.example", true, "HTTP/2.0 https 1")

	var replaced config.Config
	s.Certify(&replaced, newRoots, "c.example")
	must(t, os.Rename(replaced.TLSCert[0], renewed.TLSCert[0]))
	s.Until("the changed file is taken up", func() bool {
		_, err := n.Handshake(&tls.Config{RootCAs: newRoots, ServerName: "c.example"})
		return err == nil
	})

	n.Addr = n.TLSAddr
	if r := n.Get("/a").HasStatus(400); !strings.Contains(r.Text, "https") {
		s.Errorf("plain HTTP at the TLS port got %q", r.Text)
	}
}
