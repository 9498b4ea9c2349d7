package proxy

import (
	"net/netip"
	"strings"

	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// believeForwarding takes a request's scheme and host from what a trusted proxy
// says of them. The last word is that of the nearest proxy, the one that is
// trusted. X-Forwarded-* comes first, since proxies that set it commonly pass on
// a client's Forwarded unread.
func believeForwarding(req *message.Request) {
	scheme, host := lastElement(req.Header, "X-Forwarded-Proto"), lastElement(req.Header, "X-Forwarded-Host")
	if scheme == "" && host == "" && !req.Header.Has("X-Forwarded-For") {
		element := lastElement(req.Header, "Forwarded")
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

func lastElement(h message.Header, name string) (last string) {
	for last = range h.Elements(name) {
	}
	return last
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

// forwardedHeader returns the header to send upstream. If the response may be
// cached, it says nothing of the client's URL that the name does not hold, or one
// client could have the origin write another's links.
func (n *Node) forwardedHeader(q *query, cacheable bool) message.Header {
	address := q.client.Address()
	trusted := n.trusted.Contains(address)
	h := q.Header.EndToEnd()
	clients, forwarded := "", ""
	if trusted {
		clients, forwarded = h.Joined("X-Forwarded-For"), forwardedChain(h, cacheable)
	}

	h = h.Filter(func(name string) bool {
		if !message.IsForwarding(name) {
			return !message.OneOf(name, "Host", "Expect")
		}
		name = strings.ReplaceAll(name, "_", "-")
		rewritten := message.OneOf(name, "Forwarded", "X-Forwarded-For", "X-Forwarded-Proto", "X-Forwarded-Host")
		return trusted && !rewritten && (!cacheable || !describesURL(name))
	})

	if address.IsValid() {
		clients = appendElement(clients, address.String())
	}
	if clients != "" {
		h += message.Line("X-Forwarded-For", clients)
	}
	h += message.Line("X-Forwarded-Proto", q.upstream.Scheme)
	if !cacheable && q.Host != "" {
		h += message.Line("X-Forwarded-Host", q.Host)
	} else if q.route.keepsHost(q.Host) {
		h += message.Line("X-Forwarded-Host", q.upstream.Host)
	}
	if forwarded != "" {
		h += message.Line("Forwarded", appendElement(forwarded, forwardedFor(address)))
	}

	if protocols := httpcache.UpgradeOf(q.Header); protocols != "" {
		h += message.Line("Connection", "Upgrade") + message.Line("Upgrade", protocols)
	}
	if q.Header.HasElement("TE", "trailers") {
		h += message.Line("TE", "trailers")
	}
	return h + message.Line("Via", q.protocol+" "+q.route.pseudonym)
}

// describesURL reports whether frameworks build links from a forwarding field.
func describesURL(name string) bool {
	return message.OneOf(name, "X-Forwarded-Port", "X-Forwarded-Prefix", "X-Forwarded-Path", "X-Forwarded-Uri",
		"X-Forwarded-Scheme", "X-Forwarded-Protocol", "X-Forwarded-Ssl", "X-Forwarded-Server")
}

// forwardedChain returns a trusted proxy's Forwarded: for a cacheable request,
// only the clients that it lists.
func forwardedChain(h message.Header, cacheable bool) (chain string) {
	if !cacheable {
		return h.Joined("Forwarded")
	}
	for element := range h.Elements("Forwarded") {
		if node := parameter(element, "for"); node != "" && !strings.ContainsAny(node, `"\;,=`) {
			chain = appendElement(chain, forNode(node))
		}
	}
	return chain
}

func forwardedFor(address netip.Addr) string {
	if address.Is6() {
		return forNode("[" + address.String() + "]")
	}
	return forNode(address.String())
}

func forNode(node string) string {
	if strings.ContainsAny(node, ":[ \t") {
		return `for="` + node + `"`
	}
	return "for=" + node
}

func appendElement(list, element string) string {
	if list == "" {
		return element
	}
	return list + ", " + element
}
