package proxy_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
	"github.com/cairnproxy/cairn/proxy"
)

func TestProgramsThatCacheTheirOwnHandlerFormAFleet(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		var renders atomic.Int64
		s.Tune = proxy.WithHandler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/panic" {
				panic("in the handler")
			}
			upload, _ := io.ReadAll(r.Body)
			w.Header().Set("Cache-Control", "max-age=60")
			w.Header().Set("Date", s.Clock.Date(0))
			fmt.Fprintf(w, "<html>%d %s %s", renders.Add(1), r.RemoteAddr, upload)
		}))
		nodes := s.Start(2, func(cfg *config.Config) { cfg.Origin = "" })

		for _, n := range nodes {
			n.Get("/a").Is(200, "<html>1 127.0.0.1:0 ").Has("Content-Type", "text/html; charset=utf-8")
		}
		nodes[0].Do("POST", "/b", strings.NewReader("form")).Is(200, "<html>2 127.0.0.1:0 form")
		nodes[1].Get("/panic").HasStatus(502)
	})
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestTransportOfTheProgramsOwn(t *testing.T) {
	s := scenario.New(t)
	s.Tune = proxy.WithTransport(roundTripper(func(r *http.Request) (*http.Response, error) {
		return &http.Response{StatusCode: 200, Header: http.Header{"Cache-Control": {"max-age=60"}}, Body: io.NopCloser(strings.NewReader(r.URL.String()))}, nil
	}))
	n := s.Alone(func(cfg *config.Config) { cfg.Origin = "http://app.example" })
	n.Get("/a%2Fb?c").Is(200, "http://app.example/a%2Fb?c")
	n.Get("/a%2Fb?c").IsHit()
}
