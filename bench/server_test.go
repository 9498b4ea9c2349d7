//go:build linux

package main

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestCheckHitAcceptsOnlyTheRightBodyFromCache(t *testing.T) {
	origin := startOrigin(kib)
	defer origin.Close()
	reply := func(status int, body []byte) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(status)
			_, _ = w.Write(body)
		}
	}
	for name, c := range map[string]struct {
		handler http.Handler
		valid   bool
	}{
		"hit":          {reply(http.StatusOK, origin.object.body), true},
		"miss":         {origin, false},
		"wrong body":   {reply(http.StatusOK, make([]byte, kib)), false},
		"wrong status": {reply(http.StatusFound, origin.object.body), false},
	} {
		t.Run(name, func(t *testing.T) {
			proxy := httptest.NewServer(c.handler)
			defer proxy.Close()
			s := server{objectURL: proxy.URL, origin: origin}
			if err := s.checkHit(t.Context(), origin.requests.Load()); (err == nil) != c.valid {
				t.Errorf("checkHit = %v, want valid = %t", err, c.valid)
			}
		})
	}
}
