package proxy_test

import (
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

// received checks the lines of a field in the origin's latest request for /a.
func received(s *Scenario, name string, want ...string) {
	s.Helper()
	if got := s.Origin.Last("/a").Header.Values(name); !slices.Equal(got, want) {
		s.Errorf("the origin got %s: %.80q, want %.80q", name, got, want)
	}
}

func TestTargetReachesTheOriginByteForByte(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.Answer("/", func(r *http.Request) Reply { return scenario.Fresh(r.RequestURI) })
		conn := n.Dial()
		for _, target := range []string{
			"/a", "/A", "/a/", "/a?", "/a//b/../c%2Fd%41", "/a/b", "/a%2Fb", "/a%2fb", "//a", "//a%2Fb?x", "/.", "/é|{}^",
			"/a?x=1&y=2", "/a?y=2&x=1", "/a?x=%zz;+", "/a;p=1", "/a/q=x%3D1",
		} {
			conn.Send("GET "+target+" HTTP/1.1\nHost: site.example\n\n").Receive().Is(200, target).From(scenario.FromOrigin)
		}
		conn.Send("GET http://site.example/a HTTP/1.1\nHost: other.example\n\n").Receive().Is(200, "/a").IsHit()
	})
}

func TestFieldsPassUntouchedAndNoneIsInvented(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		const date, cookie = "Thu, 01 Jan 2099 00:00:00 GMT", `a="b c"; json={"k":[1,2]};  x`
		large := "large=" + noise(9, 20_000)
		s.Origin.On("/a", scenario.Fresh("<html>", "X-Twice: 1", "X-Twice: 2", "Connection: X-Hop", "X-Hop: 1", "Keep-Alive: timeout=5"))
		s.Origin.On("/dated", scenario.Fresh("", "Date: "+date, "Server: theirs", "Cache-Status: shield; hit"))

		for range 2 {
			n.Dial().Send("GET /a HTTP/1.1\nHost: localhost\nCookie: "+cookie+"\ncookie: "+large+"\nX-Twice: 1\nX-Twice: 2\n"+
				"Connection: X-Hop\nX-Hop: 1\nProxy-Authorization: secret\nTE: gzip\n\n").Receive().
				Is(200, "<html>").Has("X-Twice", "1", "2").Has("Via", "1.1 cairn").
				Has("Content-Type").Has("Date").Has("Server").Has("X-Hop").Has("Keep-Alive")
			r := n.Get("/dated").Has("Date", date).Has("Server", "theirs")
			if first := r.Header.Get("Cache-Status"); first != "shield; hit" {
				s.Errorf("the first member of Cache-Status is %q", first)
			}
		}
		received(s, "Cookie", cookie, large)
		received(s, "X-Twice", "1", "2")
		for _, name := range []string{"X-Hop", "Connection", "Proxy-Authorization", "TE", "User-Agent", "Accept-Encoding"} {
			received(s, name)
		}
	})
}

func TestFieldNamedInConnectionCannotPoisonAVariant(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.Answer("/a", func(r *http.Request) Reply { return scenario.Fresh("for "+r.Header.Get("Flavour"), "Vary: Flavour") })
		n.Dial().Send("GET /a HTTP/1.1\nHost: "+n.Addr+"\nFlavour: mint\nConnection: Flavour\n\n").Receive().Is(200, "for ")
		n.Get("/a", "Flavour: mint").Is(200, "for mint")
	})
}

const forged = "X-Forwarded-For: 192.0.2.1\nX-Forwarded-Host: front.example\nX-Forwarded-Proto: https\nX-Forwarded-Port: 444\n" +
	"X_Forwarded_Host: sly.example\nX-Forwarded-User: ann\nX-Real-IP: 192.0.2.1\nForwarded: for=192.0.2.1;host=other.example\nHost: site.example"

func TestForwardingFieldsOfStrangersAreDropped(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.Answer("/a", func(r *http.Request) Reply {
			return scenario.Fresh("user "+r.Header.Get("X-Forwarded-User"), "Vary: X-Forwarded-User, X-Forwarded-Proto")
		})
		for _, method := range []string{"POST", "GET"} {
			n.Do(method, "/a", nil, strings.Split(forged, "\n")...).Is(200, "user ")
			received(s, "X-Forwarded-For", "127.0.0.1")
			received(s, "X-Forwarded-Host", "site.example")
			received(s, "X-Forwarded-Proto", s.Scheme())
			for _, name := range []string{"X-Forwarded-Port", "X_Forwarded_Host", "X-Real-IP", "Forwarded"} {
				received(s, name)
			}
		}
		n.Get("/a", "Host: site.example").Is(200, "user ").IsHit()
	})
}

func TestTrustedProxyIsBelievedAndWhatItSaysIsInTheName(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.Answer("/a", func(r *http.Request) Reply {
			return scenario.Fresh(r.Header.Get("X-Forwarded-Proto") + "://" + r.Host)
		})
		n.Get("/a", strings.Split(forged, "\n")...).Is(200, "https://front.example")
		received(s, "X-Forwarded-For", "192.0.2.1, 127.0.0.1")
		received(s, "Forwarded", "for=192.0.2.1, for=127.0.0.1")
		received(s, "X-Forwarded-User", "ann")
		received(s, "X-Forwarded-Port")
		received(s, "X_Forwarded_Host")

		n.Get("/a", "Host: front.example").Is(200, s.Scheme()+"://front.example")
		n.Get("/a", `Forwarded: proto=https;host="front.example"`).Is(200, "https://front.example").IsHit()
		n.Do("POST", "/a", nil, strings.Split(forged, "\n")...)
		received(s, "X-Forwarded-Port", "444")
	}, func(cfg *config.Config) { cfg.TrustedProxies = []string{"127.0.0.0/8"} })
}

func TestLoopIsDetectedAtWhicheverNodeItReturnsTo(t *testing.T) {
	s := scenario.New(t)
	nodes := s.Start(2)
	s.Origin.Answer("/a", func(r *http.Request) Reply {
		return Reply{Status: nodes[1].Get("/a", "Via: "+r.Header.Get("Via")).StatusCode}
	})
	nodes[0].Get("/a").HasStatus(http.StatusLoopDetected)
}

func TestUploadsStreamAndACutOneIsNeverWhole(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		progress := make(chan string, 2)
		s.Origin.Handle("/a", func(w http.ResponseWriter, r *http.Request) {
			start := make([]byte, 5)
			_, _ = io.ReadFull(r.Body, start)
			progress <- string(start)
			rest, err := io.ReadAll(r.Body)
			progress <- fmt.Sprint(string(rest), " ", err == nil, " ", r.Trailer.Get("Sum"))
		})
		n := s.Alone()

		for _, c := range []struct{ framing, start, end, want string }{
			{"Content-Length: 9", "first", "last", "last true "},
			{"Transfer-Encoding: chunked\nTrailer: Sum", "5\nfirst\n", "4\nlast\n0\nSum: 9\n\n", "last true 9"},
			{"Content-Length: 50000", "first", "", " false "},
			{"Transfer-Encoding: chunked", "5\nfirst\n", "", " false "},
		} {
			if s.FrontEnd == scenario.FastHTTP && strings.HasPrefix(c.framing, "Content-Length") {
				continue // a server with the usual limit waits for the first 8 KiB
			}
			conn := n.Dial().Send("PUT /a HTTP/1.1\nHost: localhost\n" + c.framing + "\n\n" + c.start)
			if got := <-progress; got != "first" {
				s.Errorf("%s: the origin first read %q", c.framing, got)
			}
			if c.end != "" {
				conn.Send(c.end).Receive().HasStatus(200)
			}
			_ = conn.Close()
			if got := <-progress; got != c.want {
				s.Errorf("%s: the origin then read %q, want %q", c.framing, got, c.want)
			}
		}
	})
}

func TestOriginMayAnswerWhileTheUploadGoesOn(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		s.Origin.Handle("/echo", func(w http.ResponseWriter, r *http.Request) {
			_ = http.NewResponseController(w).EnableFullDuplex()
			for piece := make([]byte, 1); ; _ = http.NewResponseController(w).Flush() {
				if _, err := io.ReadFull(r.Body, piece); err != nil {
					return
				}
				_, _ = w.Write(piece)
			}
		})
		conn := s.Alone().Dial().Send("POST /echo HTTP/1.1\nHost: localhost\nTransfer-Encoding: chunked\n\n1\na\n")
		r := conn.Head().Expect("a")
		conn.Send("1\nb\n0\n\n")
		r.Finish().Is(200, "ab")
	})
}

func TestExpectContinueIsAnsweredAndTheConnectionGoesOn(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		s.Origin.Answer("/a", func(r *http.Request) Reply {
			body, _ := io.ReadAll(r.Body)
			return Reply{Body: r.Method + " " + string(body)}
		})
		conn := s.Alone().Dial().Send("POST /a HTTP/1.1\nHost: localhost\nExpect: 100-continue\nContent-Length: 2\n\n")
		conn.Receive().HasStatus(100)
		conn.Send("hi").Receive().Is(200, "POST hi")
		conn.Send("GET /a HTTP/1.1\nHost: localhost\nContent-Length: 3\n\nfat").Receive().Is(200, "GET fat").Says("detail=request-body")
	})
}

func TestUnsafeRequestIsNeverSentTwice(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		s.Origin.On("/a", Reply{}, Reply{HangUp: true})
		n := s.Alone()
		n.Get("/a").HasStatus(200) // so that the next goes over a used connection
		n.Do("POST", "/a", nil, "Idempotency-Key: 1").HasStatus(502)
		received(s, "Idempotency-Key", "1")
		s.Origin.Saw("/a", 2)
	})
}

func TestInterimResponsesArePassedOnButNotStored(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		final := scenario.NewGate()
		s.Origin.Answer("/early", func(*http.Request) Reply { return scenario.Fresh("") })
		s.Origin.Handle("/a", func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Link", "</style.css>; rel=preload")
			w.WriteHeader(http.StatusEarlyHints)
			final.Wait(r.Context().Done())
			w.Header().Del("Link")
			w.Header().Set("Cache-Control", "max-age=60")
		})
		const request = " HTTP/1.1\nHost: localhost\n\n"
		conn := n.Dial().Send("GET /early" + request + "GET /a" + request + "GET /a" + request)
		conn.Receive().HasStatus(200)
		conn.Receive().HasStatus(103).Has("Link", "</style.css>; rel=preload")
		final.Open()
		conn.Receive().HasStatus(200).Has("Link")
		conn.Receive().HasStatus(200).Has("Link").IsHit()
	})
}

func TestTrailersFollowTheBody(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.Handle("/a", func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Cache-Control", "max-age=60")
			w.Header().Set("Trailer", "Sum")
			_, _ = io.WriteString(w, "body")
			w.Header().Set("Sum", "4")
		})
		for range 2 {
			if r := n.Get("/a").Is(200, "body").Says("detail=trailers"); fmt.Sprint(r.Trailer) != "map[Sum:[4]]" {
				s.Errorf("the trailer is %v", r.Trailer)
			}
		}
	})
}

func TestEventStreamFlowsAtOnceAndEndsWithItsClient(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/events", Reply{
			Header: "Content-Type: text/event-stream", Body: "data: 1\n\ndata: 2\n\n", Chunked: true, HoldRest: scenario.NewGate(),
		})
		for range 2 { // through the owner, and then straight to the origin
			n.Open("/events").Expect("data: 1\n\n").Abandon()
			s.Until("the origin's request has ended", func() bool { return s.Origin.Last("/events").Context().Err() != nil })
		}
	})
}

func TestUpgradedConnectionIsATunnel(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		ended := scenario.NewGate()
		s.Origin.Handle("/ws", func(w http.ResponseWriter, r *http.Request) {
			defer ended.Open()
			conn, buffered, _ := http.NewResponseController(w).Hijack()
			defer conn.Close()
			fmt.Fprintf(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: %s\r\n\r\nhello ", r.Header.Get("Upgrade"))
			_, _ = io.Copy(conn, buffered)
		})
		conn := s.Alone().Dial().Send("GET /ws HTTP/1.1\nHost: localhost\nConnection: keep-alive, Upgrade\nUpgrade: websocket\n\nearly ")
		r := conn.Receive().HasStatus(101).Has("Upgrade", "websocket").Has("Connection", "Upgrade")
		r.Body = io.NopCloser(conn.Reader)
		r.Expect("hello early ")
		conn.Send("late")
		r.Expect("late")

		_ = conn.Close()
		ended.Wait(s.Context().Done())
	})
}

func TestOldClientsGetFramingThatTheyCanRead(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60", Body: "no length", Chunked: true})
		if r := n.Dial().Send("GET /a HTTP/1.0\n\n").Receive().Is(200, "no length"); r.TransferEncoding != nil {
			s.Errorf("an HTTP/1.0 client was sent %v", r.TransferEncoding)
		}
		conn := n.Dial()
		for range 2 {
			conn.Send("GET /a HTTP/1.0\nConnection: Keep-Alive\n\n").Receive().Is(200, "no length").Has("Connection", "keep-alive")
		}
	})
}

func TestHTTPSOrigin(t *testing.T) {
	s := scenario.New(t)
	s.Origin.Answer("/a", func(r *http.Request) Reply { return scenario.Fresh(r.Proto + " " + r.Host) })
	secure := httptest.NewUnstartedServer(s.Origin)
	secure.EnableHTTP2, secure.Config.ErrorLog = true, s.Origin.Config.ErrorLog
	secure.StartTLS()
	s.Cleanup(secure.Close)
	roots := filepath.Join(s.TempDir(), "roots.pem")
	if err := os.WriteFile(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw}), 0o600); err != nil {
		s.Fatal(err)
	}

	s.Alone(func(cfg *config.Config) { cfg.Origin = secure.URL }).Get("/a").HasStatus(502)
	s.Alone(func(cfg *config.Config) { cfg.Origin, cfg.OriginCA = secure.URL, roots }).
		Get("/a", "Host: site.example").Is(200, "HTTP/2.0 "+secure.Listener.Addr().String())
}

func TestOriginOnAUnixSocket(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", scenario.Fresh("one"))
	socket := filepath.Join(s.TempDir(), "s")
	listener, err := net.Listen("unix", socket)
	if err != nil {
		s.Fatal(err)
	}
	go func() { _ = s.Origin.Config.Serve(listener) }()

	s.Alone(func(cfg *config.Config) { cfg.Origin = "unix:" + socket }).Get("/a").Is(200, "one")
}

func TestFleetOverIPv6(t *testing.T) {
	s := scenario.New(t)
	listener, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		s.Skipf("this machine has no IPv6: %v", err)
	}
	go func() { _ = s.Origin.Config.Serve(listener) }()
	s.Origin.On("/a", scenario.Fresh("one"))
	nodes := s.Start(2, func(cfg *config.Config) {
		cfg.Origin, cfg.Listen, cfg.Gossip = "http://"+listener.Addr().String(), "[::1]:0", "[::1]:0"
	})

	nodes[0].Get("/a").Is(200, "one")
	nodes[1].Get("/a").Is(200, "one").IsHit()
	received(s, "X-Forwarded-For", "::1")
}

func TestHalfClosedClientIsStillAnswered(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		slow := scenario.NewGate()
		s.Origin.On("/", Reply{Header: "Cache-Control: max-age=60", Body: "one", Hold: slow})
		n := s.Alone()
		time.AfterFunc(time.Second, slow.Open) // longer than it takes to notice a client's leaving
		scenario.Parallel(2, func(i int) {
			conn := n.Dial().Send([]string{"GET /a", "POST /b"}[i] + " HTTP/1.1\nHost: localhost\n\n")
			_ = conn.Conn.(*net.TCPConn).CloseWrite()
			conn.Receive().Is(200, "one")
			conn.Receive().IsCut()
		})()
	})
}

func TestOriginsEarlyRefusalOfAnUploadReachesTheClient(t *testing.T) {
	s := scenario.New(t)
	s.Origin.Handle("/a", func(w http.ResponseWriter, _ *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		_, _ = io.WriteString(conn, "HTTP/1.1 413 No\r\nContent-Length: 2\r\n\r\nno")
		_ = conn.Close()
	})
	n := s.Alone()
	for range 10 {
		n.Dial().Send("PUT /a HTTP/1.1\nHost: localhost\nContent-Length: 9000000\n\n"+noise(1, 2<<20)).Receive().Is(413, "no")
	}
}

func TestFieldWithSpaceBeforeItsColonStillCounts(t *testing.T) {
	s := scenario.New(t)
	s.Origin.Handle("/", func(w http.ResponseWriter, r *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		defer conn.Close()
		_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\n"+r.Header.Get("Field")+"\r\n\r\n"+r.Header.Get("Cookie"))
	})
	nodes := s.Start(2)
	for i, field := range []string{"Cache-Control : private", "cache-control  : no-store", "Vary : Cookie", "Set-Cookie : id=1", "CDN-Cache-Control : private"} {
		target := "/" + strconv.Itoa(i)
		name, value, _ := strings.Cut(field, ": ")
		nodes[0].Get(target, "Field: "+field, "Cookie: alice").Is(200, "alice")
		r := nodes[1].Get(target, "Field: "+field, "Cookie: bob").Is(200, "bob")
		if got := r.Header.Values(strings.TrimSpace(name)); !slices.Contains(got, value) {
			s.Errorf("%q reached the client as %q", field, got)
		}
	}
	s.Origin.Handle("/chunked", func(w http.ResponseWriter, _ *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		defer conn.Close()
		_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nTransfer-Encoding : chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n")
	})
	nodes[0].Get("/chunked").Is(200, "ok")
}
