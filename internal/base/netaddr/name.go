package netaddr

import (
	"errors"
	"net/netip"
	"strings"

	"golang.org/x/net/idna"
)

// CertifiableName returns a host name or an IP address as a certificate spells it.
func CertifiableName(host string) (string, error) {
	host = strings.TrimSuffix(strings.TrimSpace(host), ".")
	if ip, err := netip.ParseAddr(host); err == nil && ip.Zone() == "" {
		return ip.Unmap().String(), nil
	}
	if strings.Contains(host, "*") {
		return "", errors.New("a wildcard needs a DNS challenge, which Cairn does not answer; list each host, or use tls-cert")
	}
	name, err := idna.New(idna.MapForLookup(), idna.VerifyDNSLength(true)).ToASCII(host)
	if last := name[strings.LastIndexByte(name, '.')+1:]; err != nil || strings.Trim(last, "0123456789") == "" {
		return "", errors.New("write a host name such as example.com, with no scheme, port or path")
	}
	return name, nil
}

// SplitHost returns the name in a Host field, as a certificate spells it, and the port if there is one.
func SplitHost(host string) (name, port string) {
	name = host
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		name, port = host[:colon], host[colon+1:]
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(name, "[]"), ".")), port
}
