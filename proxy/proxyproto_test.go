package proxy_test

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/pires/go-proxyproto"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

func proxyHeader(version byte, client string) []byte {
	source := net.TCPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(client), 4321))
	header, _ := proxyproto.HeaderProxyFromAddrs(version, source, source).Format()
	return header
}

func TestProxyProtocolGivesTheClientsAddress(t *testing.T) {
	s := scenario.New(t)
	s.Origin.Answer("/", func(r *http.Request) Reply { return Reply{Body: r.Header.Get("X-Forwarded-For")} })
	n := s.Alone(withFile(s, "rules: [{match: {path: /limited}, rate-limit: {per-second: 1, burst: 1}}]"), func(cfg *config.Config) {
		cfg.ProxyProtocol, cfg.PurgeFrom, cfg.TLSListen = []string{"127.0.0.0/8"}, []string{"127.0.0.1", "192.0.2.1"}, "127.0.0.1:0"
		s.Certify(cfg, x509.NewCertPool(), "a.example")
	})
	ask := func(header []byte, line string) *scenario.Response {
		c := n.Dial()
		_, _ = c.Write(append(header, line+" HTTP/1.1\r\nHost: a\r\n\r\n"...))
		return c.Receive()
	}
	for _, version := range []byte{1, 2} {
		for _, client := range []string{"192.0.2.9", "2001:db8::9"} {
			ask(proxyHeader(version, client), "GET /").Is(200, client)

			raw := s.Dial(n.TLSAddr)
			_, _ = raw.Write(proxyHeader(version, client))
			raw.Conn = tls.Client(raw.Conn, &tls.Config{InsecureSkipVerify: true})
			raw.Reader = bufio.NewReader(raw.Conn)
			raw.Send("GET / HTTP/1.1\nHost: a\n\n").Receive().Is(200, client)
		}
	}
	ask([]byte("PROXY UNKNOWN\r\n"), "GET /").Is(200, "127.0.0.1")
	ask(proxyHeader(2, "192.0.2.1"), "PURGE /").HasStatus(200)
	ask(proxyHeader(2, "192.0.2.2"), "PURGE /").HasStatus(403)
	ask(proxyHeader(2, "192.0.2.1"), "GET /limited").HasStatus(200)
	ask(proxyHeader(2, "192.0.2.1"), "GET /limited").HasStatus(429)
	ask(proxyHeader(2, "192.0.2.2"), "GET /limited").HasStatus(200)

	ask(nil, "GET /").IsCut()
	s.Until("the missing header is logged", func() bool { return strings.Contains(n.Log(), "no valid header") })
}

func TestProxyHeaderFromAnUnlistedNetworkIsNotBelieved(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", Reply{Body: "page"})
	n := s.Alone(func(cfg *config.Config) { cfg.ProxyProtocol = []string{"10.0.0.0/8"} })
	for _, version := range []byte{1, 2} {
		c := n.Dial()
		_, _ = c.Write(append(proxyHeader(version, "192.0.2.1"), "GET / HTTP/1.1\r\nHost: a\r\n\r\n"...))
		c.Receive().HasStatus(400)
	}
	s.Origin.Saw("/", 0)
	n.Get("/").Is(200, "page")
}
