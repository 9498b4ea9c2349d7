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
	h, clients, forwarded := req.Header.WithoutAll(req.Header.ConnectionOptions()), "", ""
	if trusted {
		clients, forwarded = h.Joined("X-Forwarded-For"), forwardedChain(h, cacheable)
	}

	const added = 160 // about the size of the fields below
	var b strings.Builder
	b.Grow(len(h) + added)
	for name, value := range h.All() {
		if isPassedOn(name, trusted, cacheable) {
			message.WriteLine(&b, name, value)
		}
	}
	add := func(name, value string) {
		if value != "" {
			message.WriteLine(&b, name, value)
		}
	}
	if address.IsValid() {
		clients = appendElement(clients, address.String())
	}
	add("X-Forwarded-For", clients)
	add("X-Forwarded-Proto", req.Scheme)
	if !cacheable && req.Host != "" {
		add("X-Forwarded-Host", req.Host)
	} else if r.KeepsHost(req.Host) || r.Alias(req.Host) != "" {
		add("X-Forwarded-Host", host)
	}
	if forwarded != "" {
		add("Forwarded", appendElement(forwarded, forwardedFor(address)))
	}
	if protocols := httpcache.UpgradeOf(req.Header); protocols != "" {
		add("Connection", "Upgrade")
		add("Upgrade", protocols)
	}
	if req.Header.HasElement("TE", "trailers") {
		add("TE", "trailers")
	}
	add("Via", req.Protocol+" "+r.pseudonym)
	return message.Header(b.String())
}

func isPassedOn(name string, trusted, cacheable bool) bool {
	if !message.IsForwarding(name) {
		return !message.IsHopByHop(name) && !message.OneOf(name, "Host", "Expect")
	}
	name = strings.ReplaceAll(name, "_", "-")
	rewritten := message.OneOf(name, "Forwarded", "X-Forwarded-For", "X-Forwarded-Proto", "X-Forwarded-Host")
	return trusted && !rewritten && (!cacheable || !describesURL(name))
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
