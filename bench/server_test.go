//go:build linux

package main

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"
)

func serving(t *testing.T, status int, body []byte) *server {
	t.Helper()
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = w.Write(body)
	}))
	t.Cleanup(proxy.Close)
	return &server{trial: trial{path: cacheablePath}, origin: &origin{object: newObject(kib)}, addrs: []string{proxy.Listener.Addr().String()}}
}

func TestCheckAcceptsOnlyTheRightBody(t *testing.T) {
	right := newObject(kib).whole
	for s, valid := range map[*server]bool{
		serving(t, http.StatusOK, right):             true,
		serving(t, http.StatusOK, make([]byte, kib)): false,
		serving(t, http.StatusFound, right):          false,
	} {
		if err := s.check(0, 1); (err == nil) != valid {
			t.Errorf("check = %v, want valid = %t", err, valid)
		}
	}
}

func TestPaceFailsUnlessTheBodiesCome(t *testing.T) {
	s := serving(t, http.StatusOK, make([]byte, kib))
	if took, err := pace(s.addrs[0], s.request(0), s.origin.whole, 200, 20*time.Millisecond); err == nil {
		t.Errorf("it timed %d wrong bodies", len(took))
	}
}
