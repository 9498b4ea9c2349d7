package proxy_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/quic-go/quic-go"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

func overHTTP3(t *testing.T) *Scenario {
	s := scenario.New(t)
	s.FrontEnd = scenario.HTTP3
	return s
}

func TestHTTP3IsAnnouncedInPlaceOfTheOriginsPorts(t *testing.T) {
	s := overHTTP3(t)
	s.Origin.On("/a", scenario.Fresh("page", `Alt-Svc: h3=":1"`))
	n := s.Alone()
	_, port, _ := net.SplitHostPort(n.TLSAddr)
	own := `h3=":` + port + `"; ma=86400`
	for _, http2 := range []bool{false, true, true} {
		transport := &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, ForceAttemptHTTP2: http2}
		for host, want := range map[string]string{n.TLSAddr: own, "a.example": `h3=":443"; ma=86400, ` + own, "[::1]:8443": `h3=":8443"; ma=86400, ` + own} {
			request, _ := http.NewRequest(http.MethodGet, "https://"+n.TLSAddr+"/a", nil)
			request.Host = host
			response, err := transport.RoundTrip(request)
			if err != nil {
				t.Fatal(err)
			}
			_, _ = io.Copy(io.Discard, response.Body)
			if got := response.Header.Values("Alt-Svc"); !slices.Equal(got, []string{want}) {
				t.Errorf("%s over %s: got %q", host, response.Proto, got)
			}
		}
		transport.CloseIdleConnections()
	}
	n.Get("/a", "Host: "+n.TLSAddr).IsHit().Has("Alt-Svc", own)
}

func TestHTTP3TakesNoEarlyData(t *testing.T) {
	s := overHTTP3(t)
	n, tickets := s.Alone(), tls.NewLRUClientSessionCache(1)
	config := &tls.Config{InsecureSkipVerify: true, ServerName: "localhost", NextProtos: []string{"h3"}, ClientSessionCache: tickets}
	for _, resumes := range []bool{false, true} {
		conn, err := quic.DialAddrEarly(t.Context(), n.TLSAddr, config, nil)
		if err != nil {
			t.Fatal(err)
		}
		<-conn.HandshakeComplete()
		if state := conn.ConnectionState(); state.Used0RTT || state.TLS.DidResume != resumes {
			t.Errorf("0-RTT: %v; resumed: %v", state.Used0RTT, state.TLS.DidResume)
		}
		s.Until("a ticket has come", func() bool {
			_, ok := tickets.Get("localhost")
			return ok
		})
		_ = conn.CloseWithError(0x100, "")
	}
}

func TestHTTP3ConnectionsCountAgainstTheLimit(t *testing.T) {
	s := overHTTP3(t)
	s.Origin.On("/a", scenario.Fresh("page"))
	n := s.Alone(func(cfg *config.Config) { cfg.MaxConnections = 1 })
	get := func(transport http.RoundTripper) error {
		response, err := (&http.Client{Transport: transport}).Get("https://localhost/a")
		if err == nil {
			err = response.Body.Close()
		}
		return err
	}
	first := n.HTTP3()
	if err := get(first); err != nil || get(n.HTTP3()) == nil {
		t.Errorf("the first connection gave %v, or the second was let in", err)
	}
	_ = first.Close()
	s.Until("there is room again", func() bool { return get(n.HTTP3()) == nil })
}

func TestHTTP3RequestOutlastsAStop(t *testing.T) {
	s := overHTTP3(t)
	gate, body := scenario.NewGate(), noise(1, 1<<20)
	s.Origin.On("/a", Reply{Body: body, HoldRest: gate})
	n := s.Alone()
	r := n.Open("/a").Expect(body[:1000])
	stopped := scenario.Parallel(1, func(int) { n.Stop() })
	s.Until("the port is closed", func() bool {
		_, err := n.Handshake(&tls.Config{InsecureSkipVerify: true})
		return err != nil
	})
	gate.Open()
	r.Finish().Is(200, body)
	stopped()
}

func TestWebSocketOverHTTP3(t *testing.T) {
	s := overHTTP3(t)
	s.Origin.On("/page", Reply{Body: "no socket"})
	s.Origin.Handle("/socket", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Upgrade") != "websocket" || len(r.Header.Get("Sec-WebSocket-Key")) != 24 {
			t.Errorf("the origin was sent %v", r.Header)
		}
		conn, buffered, _ := http.NewResponseController(w).Hijack()
		defer conn.Close()
		_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Protocol: chat\r\n\r\n")
		_, _ = io.CopyN(conn, buffered, 4)
	})
	transport := s.Alone().HTTP3()
	for target, want := range map[string]string{"/socket": "200 chat ping", "/page": "502"} {
		from, to := io.Pipe()
		request, _ := http.NewRequest(http.MethodConnect, "https://localhost"+target, from)
		request.Proto = "websocket"
		response, err := transport.RoundTrip(request)
		if err != nil {
			t.Fatal(err)
		}
		_, _ = io.WriteString(to, "ping")
		echo, _ := io.ReadAll(response.Body)
		if got := fmt.Sprint(response.StatusCode, " ", response.Header.Get("Sec-WebSocket-Protocol"), " ", string(echo)); !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %q", target, got)
		}
		_, _ = to.Close(), response.Body.Close()
	}
}
