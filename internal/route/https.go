package route

import (
	"net"
	"strconv"
	"strings"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// SetTLSPort gives the port that plain requests are redirected to.
func (t *Table) SetTLSPort(port uint16) { t.tlsPort.Store(uint32(port)) }

// RedirectsToHTTPS returns where to send a plain request, if its host has a certificate by ACME.
func (t *Table) RedirectsToHTTPS(r *message.Request) (location string, redirects bool) {
	secured := t.current.Load().secured
	if len(secured) == 0 || r.Scheme != "http" || r.Target == "*" {
		return "", false
	}
	host, port := netaddr.SplitHost(r.Host)
	if !secured[host] {
		return "", false
	}
	// A client at port 80 finds HTTPS at 443, whatever those two are mapped to.
	secure := t.tlsPort.Load()
	if port == "" || port == "80" || secure == 0 {
		secure = 443
	}
	return "https://" + strings.TrimSuffix(net.JoinHostPort(host, strconv.Itoa(int(secure))), ":443") + r.Target, true
}

func securedHosts(cfg *config.Config) map[string]bool {
	hosts := map[string]bool{}
	for _, host := range cfg.ACME.Hosts {
		name, _ := netaddr.CertifiableName(host) // valid
		hosts[name] = true
	}
	return hosts
}
