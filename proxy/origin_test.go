package proxy_test

import (
	"cmp"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/net/http2"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

// openConnections leaves a node with so many idle connections of HTTP/1 to each origin.
func openConnections(s *Scenario, n *scenario.Node, count int, origins ...*scenario.Origin) {
	gate, before := scenario.NewGate(), origins[0].Count("/warm")
	for _, o := range origins {
		o.On("/warm", Reply{Hold: gate})
	}
	wait := scenario.Parallel(count*len(origins), func(int) { n.Do("OPTIONS", "/warm", nil).HasStatus(200) })
	s.Until("the origins hold the requests", func() bool { return origins[len(origins)-1].Count("/warm") == before+count })
	gate.Open()
	wait()
}

func keepingConnections(cfg *config.Config) { cfg.OriginIdleTimeout = scenario.Patience }

func TestSafeRequestIsRepeatedOnceAndAnUnsafeOneNever(t *testing.T) {
	overEach(t, originTransports(), func(s *Scenario, transport originTransport) {
		s.Origin.Handle("/", func(http.ResponseWriter, *http.Request) { panic("which hangs up") })
		n := s.Alone(transport.serve(s), keepingConnections)
		for _, c := range []struct {
			path, method, body, header string
			attempts                   int
		}{
			{"/get", "GET", "", "", 2},
			{"/options", "OPTIONS", "", "", 2},
			{"/options-with-body", "OPTIONS", "body", "", 1},
			{"/post", "POST", "body", "", 1},
			{"/empty-post", "POST", "", "", 1},
			{"/keyed-post", "POST", "", "Idempotency-Key: 1", 1},
			{"/delete", "DELETE", "", "", 1},
		} {
			openConnections(s, n, 8, s.Origin)
			n.Do(c.method, c.path, strings.NewReader(c.body), c.header).HasStatus(502)
			s.Origin.Saw(c.path, c.attempts)
		}
	})
}

func TestRequestIsRepeatedAtMostOnceForEachOrigin(t *testing.T) {
	s := scenario.New(t)
	other := s.NewOrigin()
	s.Origin.On("/", Reply{HangUp: true})
	other.On("/", Reply{HangUp: true})
	n := s.Alone(keepingConnections, func(cfg *config.Config) {
		cfg.Origin, cfg.Routes = "", []config.Route{{Origins: []string{s.Origin.URL, other.URL}}}
	})
	openConnections(s, n, 8, s.Origin, other)

	n.Get("/get").HasStatus(502)
	s.Origin.Saw("/get", 2)
	other.Saw("/get", 2)
	n.Do("POST", "/post", nil).HasStatus(502)
	if seen := s.Origin.Count("/post") + other.Count("/post"); seen != 1 {
		s.Errorf("the origins saw the POST %d times", seen)
	}
}

// frameReply is what an HTTP/2 origin does with a request. An error closes the connection.
type frameReply func(f *http2.Framer, stream uint32) error

// frameOrigin starts an h2c origin that takes the replies in order, and repeats the last.
func frameOrigin(s *Scenario, replies ...frameReply) (at scenario.Setting, requests *atomic.Int64) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(s, err)
	s.Cleanup(func() { _ = listener.Close() })
	requests = new(atomic.Int64)
	serve := func(conn net.Conn) {
		defer conn.Close()
		_, _ = io.CopyN(io.Discard, conn, int64(len(http2.ClientPreface)))
		f := http2.NewFramer(conn, conn)
		for err := f.WriteSettings(); err == nil; {
			var frame http2.Frame
			frame, err = f.ReadFrame()
			if head, ok := frame.(*http2.HeadersFrame); ok {
				err = replies[min(int(requests.Add(1)), len(replies))-1](f, head.StreamID)
			}
		}
		_ = conn.(*net.TCPConn).CloseWrite()
		_, _ = io.Copy(io.Discard, conn) // or the close could be a reset
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go serve(conn)
		}
	}()
	return func(cfg *config.Config) { cfg.Origin = "h2c://" + listener.Addr().String() }, requests
}

// A POST is repeated only if the node recognises net/http's error, so this also pins the texts of those.
func TestHTTP2OriginIsAskedAgainOnlyForWhatItHasNotSeen(t *testing.T) {
	t.Parallel()
	answer := func(f *http2.Framer, stream uint32) error {
		const status200 = 0x88 // in HPACK
		return f.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: []byte{status200}, EndHeaders: true, EndStream: true})
	}
	reset := func(code http2.ErrCode) frameReply {
		return func(f *http2.Framer, stream uint32) error { return f.WriteRSTStream(stream, code) }
	}
	goAwayBefore := func(f *http2.Framer, stream uint32) error {
		return f.WriteGoAway(max(stream, 2)-2, http2.ErrCodeNo, nil)
	}
	goAwayAfter := func(code http2.ErrCode, debug string) frameReply {
		return func(f *http2.Framer, stream uint32) error {
			return cmp.Or(f.WriteGoAway(stream, code, []byte(debug)), io.EOF)
		}
	}
	cutHead := func(f *http2.Framer, stream uint32) error {
		return cmp.Or(f.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: []byte{0x88}, EndStream: true}), io.EOF)
	}
	for name, c := range map[string]struct {
		method           string
		first, then      frameReply
		status, attempts int
	}{
		"refused once":           {"POST", reset(http2.ErrCodeRefusedStream), answer, 200, 2},
		"refused always":         {"GET", reset(http2.ErrCodeRefusedStream), reset(http2.ErrCodeRefusedStream), 502, 2},
		"GOAWAY before it once":  {"POST", goAwayBefore, answer, 200, 2},
		"GOAWAY always":          {"GET", goAwayBefore, goAwayBefore, 502, 2},
		"reset":                  {"POST", reset(http2.ErrCodeInternal), answer, 502, 1},
		"cut within the head":    {"POST", cutHead, answer, 502, 1},
		"GOAWAY after it":        {"POST", goAwayAfter(http2.ErrCodeNo, ""), answer, 502, 1},
		"GOAWAY after a GET":     {"GET", goAwayAfter(http2.ErrCodeNo, ""), answer, 200, 2},
		"GOAWAY refusing others": {"POST", goAwayAfter(http2.ErrCodeRefusedStream, ""), answer, 502, 1},
		"GOAWAY with a remark":   {"POST", goAwayAfter(http2.ErrCodeNo, "graceful shutdown GOAWAY"), answer, 502, 1},
	} {
		t.Run(name, func(t *testing.T) {
			s := scenario.New(t)
			at, requests := frameOrigin(s, answer, c.first, c.then)
			n := s.Alone(at, keepingConnections)
			n.Get("/warm").HasStatus(200)
			n.Do(c.method, "/a", nil).HasStatus(c.status)
			if attempts := int(requests.Load()) - 1; attempts != c.attempts {
				s.Errorf("the origin was asked %d times, want %d", attempts, c.attempts)
			}
		})
	}
}

// authenticateConnections is an origin that, once a connection has answered its challenge, asks no more of it.
func authenticateConnections(scheme string) http.HandlerFunc {
	var challenged, authenticated sync.Map
	return func(w http.ResponseWriter, r *http.Request) {
		conn, challenge := socketOf(r), scheme
		_, wasChallenged := challenged.LoadAndDelete(conn)
		switch token := strings.TrimPrefix(r.Header.Get("Authorization"), scheme+" "); {
		case token == "hello":
			challenged.Store(conn, true)
			challenge += " challenge"
		case token == "ticket", token == "answer" && wasChallenged:
			authenticated.Store(conn, true)
		}
		if _, ok := authenticated.Load(conn); !ok {
			w.Header().Set("WWW-Authenticate", challenge)
			w.WriteHeader(401)
		}
	}
}

func TestAuthenticatedConnectionIsNeverLentToAnotherClient(t *testing.T) {
	transports := []originTransport{overHTTP1, overHTTPS1, overHTTPS2, overUnix, withTransport}
	overEach(t, transports, func(s *Scenario, transport originTransport) {
		at := transport.serve(s)
		for _, s.FrontEnd = range []scenario.FrontEnd{scenario.Own, scenario.NetHTTP, scenario.FastHTTP} {
			n := s.Alone(at, keepingConnections)
			for _, scheme := range []string{"NTLM", "Negotiate"} {
				s.Origin.Handle("/"+scheme, authenticateConnections(scheme))
				ask := func(client *scenario.Conn, token string) *scenario.Response {
					if token != "" {
						token = "Authorization: " + scheme + " " + token + "\n"
					}
					return client.Send("GET /" + scheme + " HTTP/1.1\nHost: localhost\n" + token + "\n").Receive()
				}
				user, stranger := n.Dial(), n.Dial()
				staysOut := func() {
					ask(stranger, "").HasStatus(401)
					ask(stranger, "answer").HasStatus(401)
				}

				ask(user, "ticket").HasStatus(200)
				staysOut()
				ask(user, "").HasStatus(401).Has("WWW-Authenticate", scheme)
				ask(user, "hello").HasStatus(401).Has("WWW-Authenticate", scheme+" challenge")
				staysOut()
				if transport != withTransport { // whose connections the node cannot keep for one client
					ask(user, "answer").HasStatus(200)
					staysOut()
				}
			}
		}
	})
}

func TestMaxForwardsCountsDownOnOptionsAndTrace(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		s.Origin.Answer("/a", func(r *http.Request) Reply { return Reply{Body: "left: " + r.Header.Get("Max-Forwards")} })
		n := s.Alone()
		n.Do("OPTIONS", "/a", nil, "Max-Forwards: 0").Is(200, "")
		n.Do("TRACE", "/a", nil, "Max-Forwards: 0", "Cookie: secret").Is(501, "")
		s.Origin.Saw("/a", 0)
		for _, method := range []string{"OPTIONS", "TRACE"} {
			n.Do(method, "/a", nil).Is(200, "left: ")
			n.Do(method, "/a", nil, "Max-Forwards: 1").Is(200, "left: 0")
			n.Do(method, "/a", nil, "Max-Forwards: 10").Is(200, "left: 9")
			n.Do(method, "/a", nil, "Max-Forwards: -1").Is(200, "left: -1")
		}
		n.Get("/a", "Max-Forwards: 0").Is(200, "left: 0")
	})
}

func TestUploadArrivesWholeWithItsTrailerOrIsRefusedAsTooLarge(t *testing.T) {
	overEach(t, originTransports(), func(s *Scenario, transport originTransport) {
		s.Origin.Answer("/a", func(r *http.Request) Reply {
			upload, err := io.ReadAll(r.Body)
			return Reply{Body: string(upload) + r.Trailer.Get("Sum"), HangUp: err != nil}
		})
		n := s.Alone(transport.serve(s), func(cfg *config.Config) { cfg.MaxUploadSize = 200 << 10 })
		upload := noise(1, 200<<10)
		n.Do("POST", "/a", strings.NewReader(upload)).Is(200, upload)
		const head = "POST /a HTTP/1.1\nHost: localhost\nTransfer-Encoding: chunked\nTrailer: Sum\n\n"
		n.Dial().Send(head+"3\none\n0\nSum: 1\n\n").Receive().Is(200, "one1")
		n.Dial().Send(head + "32001\n" + upload + "!\n").Receive().HasStatus(413)
	})
}

func TestBytesBeyondAResponseAreNotTakenForTheNext(t *testing.T) {
	const surplus = "HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\nContent-Length: 7\r\n\r\nsurplus"
	play := func(t *testing.T, secure bool) {
		s, delivered, sent := scenario.New(t), scenario.NewGate(), scenario.NewGate()
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/next" {
				_, _ = io.WriteString(w, "next")
				return
			}
			conn, _, _ := http.NewResponseController(w).Hijack()
			defer conn.Close()
			_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nfirst")
			if !secure { // TLS may read it ahead, with the response
				delivered.Wait(t.Context().Done())
			}
			_, _ = io.WriteString(conn, surplus)
			sent.Open()
			_, _ = io.Copy(io.Discard, conn)
		}))
		ca := ""
		if secure {
			server.StartTLS()
			ca = filepath.Join(s.TempDir(), "ca.pem")
			must(s, os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
		} else {
			server.Start()
		}
		s.Cleanup(server.Close)
		n := s.Alone(keepingConnections, func(cfg *config.Config) { cfg.Origin, cfg.OriginCA = server.URL, ca })

		n.Get("/first").Is(200, "first")
		delivered.Open()
		sent.Wait(t.Context().Done())
		n.Get("/next").Is(200, "next")
	}
	t.Run("http", func(t *testing.T) { play(t, false) })
	t.Run("https", func(t *testing.T) { play(t, true) })
}

func TestCallThatAGRPCOriginCancelsIsCancelledForItsClient(t *testing.T) {
	s := scenario.New(t)
	at, _ := frameOrigin(s, func(f *http2.Framer, stream uint32) error { return f.WriteRSTStream(stream, http2.ErrCodeCancel) })
	n := s.Alone(at, func(cfg *config.Config) { cfg.H2C = true })
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()

	resp, err := (&http.Client{Transport: transport}).Post("http://"+n.Addr+"/call", "application/grpc", strings.NewReader("x"))
	if err == nil {
		_ = resp.Body.Close()
	}
	if reset, _ := errors.AsType[http2.StreamError](err); reset.Code != http2.ErrCodeCancel || n.Metric("cairn_origin_failures_total") != 0 {
		s.Errorf("got %+v, %v; want a cancelled stream, and no failure of the origin", resp, err)
	}
}
