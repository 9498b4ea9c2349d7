package route

import (
	"net/netip"
	"strings"

	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// ClientAddress returns the address of the client that a request first came from. If a proxy
// has passed it on, and is not trusted or does not say for whom, it returns the proxy's own
// address and false.
func (t *Table) ClientAddress(r *exchange.Request, present message.Present) (_ netip.Addr, known bool) {
	address := r.Client.Address().Addr()
	if !present.Any(message.Forwarding | message.Via) {
		return address, true
	}
	behind, err := netip.ParseAddr(r.Header.LastElement("X-Forwarded-For"))
	if err != nil || !isTrusted(t.opts.TrustedProxies, r) {
		return address, false
	}
	return behind.Unmap().WithZone(""), true
}

// RestoreURL gives a request from a trusted proxy the scheme and host that its client used.
func (t *Table) RestoreURL(r *exchange.Request, present message.Present) {
	if present.Any(message.Forwarding) && isTrusted(t.opts.TrustedProxies, r) {
		believeForwarding(&r.Request)
	}
}

// isTrusted reports whether a request's forwarding fields are to be believed.
func isTrusted(proxies netaddr.Networks, r *exchange.Request) bool {
	return len(proxies) > 0 && proxies.Contains(r.Client.Address().Addr())
}

// believeForwarding takes a request's scheme and host from what a trusted proxy
// says of them. The last word is that of the nearest proxy, the one that is
// trusted. X-Forwarded-* comes first, since proxies that set it commonly pass on
// a client's Forwarded unread.
func believeForwarding(req *message.Request) {
	scheme, host := req.Header.LastElement("X-Forwarded-Proto"), req.Header.LastElement("X-Forwarded-Host")
	if scheme == "" && host == "" && !req.Header.Has("X-Forwarded-For") {
		element := req.Header.LastElement("Forwarded")
		scheme, host = parameter(element, "proto"), parameter(element, "host")
	}
	switch {
	case message.SameName(scheme, "https"):
		req.Scheme = "https"
	case message.SameName(scheme, "http"):
		req.Scheme = "http"
	}
	if host != "" {
		req.Host = host
	}
}

// parameter returns a parameter of one element of Forwarded (RFC 7239, 4).
func parameter(element, name string) string {
	for element != "" {
		var pair string
		pair, element = message.CutUnquoted(element, ';')
		if key, value, _ := strings.Cut(pair, "="); message.SameName(key, name) {
			return strings.Trim(value, `"`)
		}
	}
	return ""
}
