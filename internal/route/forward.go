package route

import (
	"net/netip"
	"strings"

	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// ForwardedHeader returns the header to send upstream, where Host will be host. If the response
// may be cached, it says nothing of the client's URL that the name does not hold, or one
// client could have the origin write another's links.
func (r *Route) ForwardedHeader(req *exchange.Request, host string, cacheable bool) message.Header {
	address, trusted := req.Client.Address().Addr(), isTrusted(r.trusted, req)
	h := req.Header.EndToEnd()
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
	h += message.Line("X-Forwarded-Proto", req.Scheme)
	if !cacheable && req.Host != "" {
		h += message.Line("X-Forwarded-Host", req.Host)
	} else if r.KeepsHost(req.Host) || r.Alias(req.Host) != "" {
		h += message.Line("X-Forwarded-Host", host)
	}
	if forwarded != "" {
		h += message.Line("Forwarded", appendElement(forwarded, forwardedFor(address)))
	}

	if protocols := httpcache.UpgradeOf(req.Header); protocols != "" {
		h += message.Line("Connection", "Upgrade") + message.Line("Upgrade", protocols)
	}
	if req.Header.HasElement("TE", "trailers") {
		h += message.Line("TE", "trailers")
	}
	return h + message.Line("Via", req.Protocol+" "+r.pseudonym)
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
