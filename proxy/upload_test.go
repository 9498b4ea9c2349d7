package proxy_test

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

// refuseEarly answers after the first byte of an upload, and then reads on, as nginx does.
func refuseEarly(w http.ResponseWriter, r *http.Request) {
	_, _ = r.Body.Read(make([]byte, 1))
	conn, rest, _ := http.NewResponseController(w).Hijack()
	defer conn.Close()
	_, _ = io.WriteString(conn, "HTTP/1.1 413 No\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
	_, _ = io.Copy(io.Discard, rest)
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return min(len(p), 1<<10), nil }

func TestHTTP2UploadsThatTheOriginRefusesEarlyGetItsAnswer(t *testing.T) {
	s := scenario.New(t)
	s.Origin.Handle("/a", refuseEarly)
	roots := x509.NewCertPool()
	n := s.Alone(func(cfg *config.Config) { s.Certify(cfg, roots, "a.example") })
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, ServerName: "a.example"}, ForceAttemptHTTP2: true}
	defer transport.CloseIdleConnections()

	scenario.Parallel(4, func(int) {
		for range 50 {
			resp, err := (&http.Client{Transport: transport}).Post("https://"+n.TLSAddr+"/a", "text/plain", endless{})
			if err != nil || resp.StatusCode != 413 || resp.ProtoMajor != 2 {
				s.Errorf("got %+v, %v; want 413 over HTTP/2", resp, err)
				return
			}
			_ = resp.Body.Close()
		}
	})()
}

// recycledWriter counts its uses after the handler has returned. Under HTTP/2 each is a crash.
type recycledWriter struct {
	*httptest.ResponseRecorder
	recycled atomic.Bool
	lateUses atomic.Int32
}

func (w *recycledWriter) SetReadDeadline(time.Time) error {
	if w.recycled.Load() {
		w.lateUses.Add(1)
	}
	return http.ErrNotSupported
}

func TestUploadLeavesTheResponseWriterAloneAfterTheHandlerReturns(t *testing.T) {
	s := scenario.New(t)
	s.Origin.Handle("/a", refuseEarly)
	n := s.Alone()
	rest, client := io.Pipe()
	defer rest.Close()
	w := &recycledWriter{ResponseRecorder: httptest.NewRecorder()}

	n.ServeHTTP(w, httptest.NewRequest("POST", "/a", io.MultiReader(strings.NewReader("first"), rest)))
	w.recycled.Store(true)
	wait := scenario.Parallel(1, func(int) { _, _ = io.Copy(client, endless{}) })
	n.Kill()
	_ = client.Close()
	wait()

	if w.Code != 413 || w.lateUses.Load() != 0 {
		s.Errorf("status %d, and %d uses of the recycled writer", w.Code, w.lateUses.Load())
	}
}

func TestRestOfARefusedUploadIsNeverReadAsARequest(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		s.Origin.Handle("/a", refuseEarly)
		conn := s.Alone().Dial().Send("PUT /a HTTP/1.1\nHost: localhost\nContent-Length: 40000\n\n" + noise(1, 20000))
		if r := conn.Receive().HasStatus(413); !r.Close {
			s.Error("the connection is kept, though the upload is unfinished")
		}
	})
}
