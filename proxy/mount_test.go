package proxy_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/cairnproxy/cairn/internal/scenario"
)

// behind serves a middleware of net/http, and returns a client of it.
func behind(s *Scenario, middleware http.HandlerFunc) *scenario.Conn {
	server := httptest.NewServer(middleware)
	s.Cleanup(server.Close)
	return s.Dial(server.Listener.Addr().String())
}

func getOn(conn *scenario.Conn, target string) *scenario.Response {
	return conn.Send("GET " + target + " HTTP/1.1\nHost: localhost\n\n").Receive()
}

func TestMountUnderStripPrefix(t *testing.T) {
	s := scenario.New(t)
	s.Origin.Answer("/", func(r *http.Request) Reply { return Reply{Body: r.RequestURI} })
	n := s.Alone()
	for _, prefix := range []string{"/app", "/app/"} {
		conn := behind(s, http.StripPrefix(prefix, n.Node).ServeHTTP)
		for _, target := range []string{"/", "/a?b=%2f&c", "/a%2Fb", "/a?"} {
			getOn(conn, "/app"+target).Is(200, target)
		}
	}
}

func TestMountReadsABareRemoteAddr(t *testing.T) {
	s := scenario.New(t)
	s.Origin.Answer("/a", func(r *http.Request) Reply { return Reply{Body: r.Header.Get("X-Forwarded-For")} })
	n := s.Alone()
	for address, want := range map[string]string{
		"192.0.2.1": "192.0.2.1", "192.0.2.1:80": "192.0.2.1", "::ffff:192.0.2.1": "192.0.2.1",
		"2001:db8::1": "2001:db8::1", "[2001:db8::1]": "2001:db8::1",
	} {
		getOn(behind(s, func(w http.ResponseWriter, r *http.Request) {
			r.RemoteAddr = address
			n.ServeHTTP(w, r)
		}), "/a").Is(200, want)
	}
}

func TestMountKeepsToAMiddlewaresDeadline(t *testing.T) {
	s := scenario.New(t)
	gate := scenario.NewGate()
	held := scenario.Fresh("one")
	held.Hold = gate
	s.Origin.On("/", held)
	n := s.Alone()
	conn := behind(s, func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), brief)
		defer cancel()
		n.ServeHTTP(w, r.WithContext(ctx))
	})
	conn.Send("OPTIONS /passed HTTP/1.1\nHost: localhost\n\n").Receive().HasStatus(504)

	// The fetch that the first request leads goes on for another client, and the second joins it.
	var patient sync.WaitGroup
	patient.Go(func() {
		s.Origin.UntilSeen("/shared", 1)
		n.Get("/shared", "Host: localhost").Is(200, "one")
	})
	getOn(conn, "/shared").HasStatus(504)
	getOn(conn, "/shared").HasStatus(504)
	gate.Open()
	patient.Wait()
	s.Origin.Saw("/shared", 1)
}

func TestMountKeepsAPresetContentTypeOnlyAsADefault(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/typed", scenario.Fresh("one", "Content-Type: text/css"))
	s.Origin.On("/untyped", scenario.Fresh("one"))
	n := s.Alone()
	conn := behind(s, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		n.ServeHTTP(w, r)
	})
	for range 2 { // a miss and a hit
		getOn(conn, "/typed").Is(200, "one").Has("Content-Type", "text/css")
		getOn(conn, "/untyped").Is(200, "one").Has("Content-Type", "application/json")
	}
	n.Get("/untyped", "Host: localhost").IsHit().Has("Content-Type")
}
