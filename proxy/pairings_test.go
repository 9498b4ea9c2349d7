package proxy_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/quic-go/quic-go/http3"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
	"github.com/cairnproxy/cairn/proxy"
)

// originTransport is a way from a node to its origin.
type originTransport string

const (
	overHTTP1     originTransport = "http"
	overHTTPS1    originTransport = "https1"
	overHTTPS2    originTransport = "https2"
	overH2C       originTransport = "h2c"
	overUnix      originTransport = "unix"
	withHandler   originTransport = "WithHandler"
	withTransport originTransport = "WithTransport"
)

func originTransports() []originTransport {
	return []originTransport{overHTTP1, overHTTPS1, overHTTPS2, overH2C, overUnix, withHandler, withTransport}
}

func (o originTransport) isHTTP2() bool { return o == overHTTPS2 || o == overH2C }

// overEach plays a scenario once for each transport.
func overEach(t *testing.T, transports []originTransport, play func(*Scenario, originTransport)) {
	t.Parallel()
	for _, transport := range transports {
		t.Run(string(transport), func(t *testing.T) { play(scenario.New(t), transport) })
	}
}

type socketKey struct{}

// socketOf returns the connection of an origin's request, beneath any TLS. It is nil under WithHandler.
func socketOf(r *http.Request) net.Conn {
	conn, _ := r.Context().Value(socketKey{}).(net.Conn)
	if secure, ok := conn.(*tls.Conn); ok {
		return secure.NetConn()
	}
	return conn
}

// serve offers the scenario's origin over the transport, and returns the setting that leads there.
func (o originTransport) serve(s *Scenario) scenario.Setting {
	if o == withHandler {
		s.Tune = proxy.WithHandler(s.Origin)
		return func(cfg *config.Config) { cfg.Origin = "" }
	}
	server := httptest.NewUnstartedServer(s.Origin)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.Config.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		return context.WithValue(ctx, socketKey{}, conn)
	}
	// One stream that is not read must not use up the window of the others.
	server.Config.HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: 64 << 10}
	address, ca := "http://"+server.Listener.Addr().String(), ""
	switch o {
	case overHTTPS1, overHTTPS2:
		server.EnableHTTP2 = o == overHTTPS2
		server.StartTLS()
		address, ca = server.URL, filepath.Join(s.TempDir(), "ca.pem")
		must(s, os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	case overH2C:
		server.Config.Protocols = new(http.Protocols)
		server.Config.Protocols.SetUnencryptedHTTP2(true)
		server.Start()
		address = "h2c://" + server.Listener.Addr().String()
	case overUnix:
		path := filepath.Join(s.TempDir(), "o")
		listener, err := net.Listen("unix", path)
		must(s, err)
		_ = server.Listener.Close()
		server.Listener, address = listener, "unix:"+path
		server.Start()
	case withTransport:
		server.Start()
		transport := &http.Transport{MaxIdleConnsPerHost: 64}
		s.Cleanup(transport.CloseIdleConnections)
		s.Tune = proxy.WithTransport(transport)
	default:
		server.Start()
	}
	s.Cleanup(func() {
		_ = server.Config.Close()
		server.Close()
	})
	return func(cfg *config.Config) { cfg.Origin, cfg.OriginCA = address, ca }
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// pairing is a client's protocol, and an origin's transport.
type pairing struct {
	*Scenario
	version   string
	roots     *x509.CertPool // nil without TLS
	transport originTransport
	settings  []scenario.Setting
}

// everyPairing plays a scenario for each front end, protocol of a client and transport to the origin.
// Unless the variable ALL_PAIRINGS is set, each client meets each transport through only one front end.
func everyPairing(t *testing.T, play func(*testing.T, *pairing)) {
	t.Parallel()
	all := os.Getenv("ALL_PAIRINGS") != ""
	for i, frontEnd := range []scenario.FrontEnd{scenario.Own, scenario.NetHTTP, scenario.FastHTTP} {
		for j, client := range []struct{ scheme, version string }{
			{"http", "1.0"}, {"http", "1.1"}, {"http", "2"}, {"https", "1.0"}, {"https", "1.1"}, {"https", "2"}, {"https", "3"},
		} {
			if (frontEnd == scenario.FastHTTP && client.version == "2") || (frontEnd != scenario.Own && client.version == "3") {
				continue
			}
			for k, transport := range originTransports() {
				if frontEnds := map[string]int{"1.0": 3, "1.1": 3, "2": 2, "3": 1}[client.version]; !all && (j+k)%frontEnds != i {
					continue
				}
				t.Run(fmt.Sprintf("%s/%s-%s/%s", frontEnd, client.scheme, client.version, transport), func(t *testing.T) {
					p := &pairing{Scenario: scenario.New(t), version: client.version, transport: transport}
					p.FrontEnd = frontEnd
					if client.scheme == "https" {
						p.roots = x509.NewCertPool()
					}
					p.settings = []scenario.Setting{transport.serve(p.Scenario), func(cfg *config.Config) {
						cfg.H2C, cfg.HTTP3 = client.version == "2", client.version == "3"
						if p.roots != nil {
							p.Certify(cfg, p.roots, "a.example")
						}
					}}
					play(t, p)
				})
			}
		}
	}
}

// clientCall is one request, on a connection of its own.
type clientCall struct {
	socket *net.TCPConn
	quic   *http3.Transport // in place of the socket
	// cancel resets a stream of HTTP/2 or 3.
	cancel context.CancelFunc
	// head waits for the response to begin.
	head func() (*http.Response, error)
}

// send begins a request. Its body, if any, is of the given length, or -1. It stalls if upload has less.
func (p *pairing) send(t *testing.T, n *scenario.Node, method, path string, upload io.Reader, length int64) *clientCall {
	ctx, cancel := context.WithTimeout(t.Context(), scenario.Patience)
	c := &clientCall{cancel: cancel}
	silence, _ := io.Pipe()
	t.Cleanup(func() { _ = silence.Close() })
	req, err := http.NewRequestWithContext(ctx, method, "http://a.example"+path, nil)
	must(t, err)
	if upload != nil {
		upload = io.MultiReader(upload, silence)
		if length > 0 {
			upload = io.LimitReader(upload, length)
		}
		req.ContentLength, req.Body = length, struct {
			io.Reader
			io.Closer
		}{upload, silence}
	}

	if p.version == "3" {
		c.quic, req.URL.Scheme = n.HTTP3(), "https"
		c.begin(c.quic, req)
		return c
	}
	conn, err := net.Dial("tcp", n.Addr)
	must(t, err)
	c.socket = conn.(*net.TCPConn)
	_, _ = c.socket.SetDeadline(time.Now().Add(scenario.Patience)), c.socket.SetWriteBuffer(32<<10)
	t.Cleanup(func() { _ = c.socket.Close() })
	if p.roots != nil {
		protocol := map[bool]string{true: "h2", false: "http/1.1"}[p.version == "2"]
		conn = tls.Client(conn, &tls.Config{RootCAs: p.roots, ServerName: "a.example", NextProtos: []string{protocol}, CurvePreferences: []tls.CurveID{tls.X25519}})
	}
	if p.version != "2" {
		go writeHTTP1(conn, req, p.version)
		c.head = func() (*http.Response, error) { return http.ReadResponse(bufio.NewReader(conn), req) }
		return c
	}
	transport := &http.Transport{Protocols: new(http.Protocols), DialContext: func(context.Context, string, string) (net.Conn, error) {
		return struct{ net.Conn }{conn}, nil
	}}
	transport.Protocols.SetUnencryptedHTTP2(true)
	client, err := transport.NewClientConn(ctx, "http", n.Addr)
	must(t, err)
	c.begin(client, req)
	return c
}

func (c *clientCall) begin(client http.RoundTripper, req *http.Request) {
	var resp *http.Response
	var err error
	wait := scenario.Parallel(1, func(int) { resp, err = client.RoundTrip(req) })
	c.head = func() (*http.Response, error) {
		wait()
		return resp, err
	}
}

func (p *pairing) hasStreams() bool { return p.version == "2" || p.version == "3" }

// writeHTTP1 sends each piece of a body at once, and never its end.
func writeHTTP1(conn io.Writer, req *http.Request, version string) {
	framing, body := "", conn
	if req.ContentLength < 0 {
		framing, body = "Transfer-Encoding: chunked\r\n", httputil.NewChunkedWriter(conn)
	} else if req.Body != nil {
		framing = fmt.Sprintf("Content-Length: %d\r\n", req.ContentLength)
	}
	fmt.Fprintf(conn, "%s %s HTTP/%s\r\nHost: %s\r\n%s\r\n", req.Method, req.URL.Path, version, req.Host, framing)
	if req.Body != nil {
		_, _ = io.Copy(body, req.Body)
	}
}
