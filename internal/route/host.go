package route

import (
	"cmp"
	"strings"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
)

// hostPolicy is the origin-host setting of a route. It chooses the host of a request's name,
// which is also the Host that the origin is sent.
type hostPolicy struct {
	keeps        func(clientHost string) bool
	fallbackHost string // for a request whose own host is not kept
	// firstOrigin is the host that, in a name, stands for each origin's own. It is empty if
	// the setting asks for the same Host at every origin.
	firstOrigin string
	// aliases says that a client's host is sent to the origin even if it is not kept in the name.
	aliases bool
}

func newHostPolicy(setting string, first origin.Address, alone bool) hostPolicy {
	p := hostPolicy{keeps: func(string) bool { return false }, fallbackHost: first.Host, firstOrigin: first.Host}
	switch setting {
	case config.HostOrigin:
	case config.HostClient:
		p.keeps, p.firstOrigin = func(host string) bool { return host != "" }, ""
	case config.HostAuto:
		if first.Scheme == "http" {
			p.keeps, p.aliases = namesASite, alone && !namesASite(first.Host)
		}
	default:
		p.fallbackHost, p.firstOrigin = setting, ""
	}
	return p
}

// namesASite reports whether a Host says more than how the client reached this
// node. IP addresses and localhost do not, so all such requests share one cache.
func namesASite(host string) bool {
	if strings.HasPrefix(host, "[") {
		return false
	}
	host, _, _ = strings.Cut(host, ":")
	return strings.Trim(host, "0123456789.") != "" && !strings.EqualFold(host, "localhost")
}

// KeepsHost reports whether the origin is sent the Host that a client has given.
func (p *hostPolicy) KeepsHost(clientHost string) bool { return p.keeps(clientHost) }

// IsOwnHost reports whether a name's host is the one that stands in for those which are not kept.
func (p *hostPolicy) IsOwnHost(host string) bool { return host == p.fallbackHost }

// Alias returns the Host for the origin, if that is not the host of the request's name. A lone node
// before an origin with no name of its own stands in for it, and the application knows itself by
// whatever address its clients use. A purge takes the copies of all aliases.
func (p *hostPolicy) Alias(clientHost string) string {
	if !p.aliases || p.keeps(clientHost) {
		return ""
	}
	return cmp.Or(clientHost, p.fallbackHost)
}

// HostFor returns the host of the name of a request with this Host.
func (p *hostPolicy) HostFor(clientHost string) string {
	if p.keeps(clientHost) {
		return clientHost
	}
	return p.fallbackHost
}

// meansEachOrigin reports whether each origin is to be sent its own host in place of this one.
func (p *hostPolicy) meansEachOrigin(host string) bool {
	return p.firstOrigin != "" && host == p.firstOrigin
}
