package frontend

import (
	"cmp"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// readStdRequest takes a request as the middleware before the node has left it, but for its body.
func readStdRequest(r *http.Request) *exchange.Request {
	q := &exchange.Request{Began: time.Now(), Protocol: strconv.Itoa(r.ProtoMajor)}
	q.Request = message.Request{Method: cmp.Or(r.Method, http.MethodGet), Scheme: "http", Host: r.Host, Target: stdTarget(r), Header: message.FromMap(r.Header)}
	if r.ProtoMajor == 1 {
		q.Protocol = "1." + strconv.Itoa(r.ProtoMinor)
	}
	if r.TLS != nil {
		q.Scheme = "https"
	}
	for name := range r.Trailer {
		q.Header += message.Line("Trailer", name)
	}
	return q
}

// stdTarget returns the path and query of r.URL. A part that no middleware has changed is spelt
// as the client spelt it.
func stdTarget(r *http.Request) string {
	sent := r.RequestURI
	if !strings.HasPrefix(sent, "/") && strings.Contains(sent, "://") {
		_, sent = message.SplitAbsolute(sent) // its host is in r.Host
	}
	path, _, _ := strings.Cut(sent, "?")
	if decoded, err := url.PathUnescape(path); err != nil || decoded != r.URL.Path {
		path = r.URL.EscapedPath()
	}
	if !strings.HasPrefix(path, "/") && path != "*" { // StripPrefix may have taken the slash
		path = "/" + path
	}
	if r.URL.RawQuery != "" || r.URL.ForceQuery {
		return path + "?" + r.URL.RawQuery
	}
	return path
}

// parseRemoteAddr also reads the bare address that middleware for real IPs leaves. The result is
// invalid for a unix socket.
func parseRemoteAddr(text string) netip.AddrPort {
	at, err := netip.ParseAddrPort(text)
	ip := at.Addr()
	if err != nil {
		ip, _ = netip.ParseAddr(strings.Trim(text, "[]"))
	}
	return netip.AddrPortFrom(ip.Unmap().WithZone(""), at.Port())
}
