package origin

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

// The refusals that an origin can send are pinned in the tests of package proxy. These come of
// a connection that ends between its reservation and the request.
func TestRequestOnAnEndedHTTP2ConnectionCountsAsUnseen(t *testing.T) {
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.EnableHTTP2 = true
	server.StartTLS()
	defer server.Close()
	req, _ := http.NewRequest(http.MethodPost, server.URL, nil)
	for _, used := range []bool{false, true} {
		conn, err := server.Client().Transport.(*http.Transport).NewClientConn(t.Context(), "https", server.Listener.Addr().String())
		if err == nil && used {
			_, err = conn.RoundTrip(req)
		}
		if err != nil {
			t.Fatal(err)
		}
		_ = conn.Close()
		if _, err := conn.RoundTrip(req); err == nil || !refusedUnseen(err) {
			t.Errorf("%v is not taken for a request that was never sent", err)
		}
	}
}
