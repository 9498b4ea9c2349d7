package naming

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

var (
	errHost   = errors.New("the host is not a host name or an IP address, with an optional port")
	errTarget = errors.New("the path must begin with a slash and hold no space or control character")
)

// FromURL returns the name of an absolute http or https URL, which it takes as
// a client would send it: nothing is decoded, and a fragment is dropped.
func FromURL(rawURL string) (Name, error) {
	scheme, rest, _ := strings.Cut(rawURL, "://")
	scheme = strings.ToLower(scheme)
	if scheme != "http" && scheme != "https" {
		return "", fmt.Errorf("URL %q must begin with http:// or https://", rawURL)
	}
	rest, _, _ = strings.Cut(rest, "#")
	host, target := rest, "/"
	if i := strings.IndexAny(rest, "/?"); i >= 0 {
		host, target = rest[:i], "/"+strings.TrimPrefix(rest[i:], "/")
	}
	resource, err := AppendResource(nil, scheme, host, target)
	if err != nil {
		return "", fmt.Errorf("URL %q: %w", rawURL, err)
	}
	return Name(resource).With(Scheme, scheme), nil
}

// AppendResource appends to dst the [Name.Resource] of a request with the given
// Host field and origin-form target. The scheme only says which port is the
// default. It allocates nothing if dst has room.
func AppendResource(dst []byte, scheme, host, target string) ([]byte, error) {
	dst, ok := appendHost(dst, scheme, host)
	if !ok {
		return nil, errHost
	}
	if !strings.HasPrefix(target, "/") {
		return nil, errTarget
	}
	start := len(dst)
	dst = append(dst, target...)
	inQuery := false
	for i, c := range dst[start:] {
		switch {
		case c <= ' ' || c == 0x7f:
			return nil, errTarget
		case c == '/' && !inQuery:
			dst[start+i] = byte(Path)
		case c == '?' && !inQuery:
			dst[start+i], inQuery = byte(Query), true
		}
	}
	return dst, nil
}

func appendHost(dst []byte, scheme, authority string) ([]byte, bool) {
	host, port := authority, ""
	if i := strings.LastIndexByte(authority, ':'); i >= 0 && !strings.HasSuffix(authority, "]") {
		host, port = authority[:i], authority[i+1:]
	}
	if host == "" || len(port) > 5 || !onlyDigitsOr(port, '0') {
		return nil, false
	}

	switch {
	case host[0] == '[':
		inner, closed := strings.CutSuffix(host[1:], "]")
		if ip, err := netip.ParseAddr(inner); !closed || err != nil || !ip.Is6() || ip.Zone() != "" {
			return nil, false
		}
		dst = appendLabel(dst, host)
	case onlyDigitsOr(host, '.'):
		dst = appendLabel(dst, host)
	case !isHostName(host):
		return nil, false
	default:
		for dot := 0; dot >= 0; {
			dot = strings.LastIndexByte(host, '.')
			dst = appendLabel(dst, host[dot+1:])
			host = host[:max(dot, 0)]
		}
	}

	if port == "" || (scheme == "http" && port == "80") || (scheme == "https" && port == "443") {
		return dst, true
	}
	return append(append(dst, byte(Port)), port...), true
}

func appendLabel(dst []byte, label string) []byte {
	dst = append(dst, byte(Label))
	for _, c := range []byte(label) {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
	}
	return dst
}

func onlyDigitsOr(s string, other byte) bool {
	for _, c := range []byte(s) {
		if c-'0' > 9 && c != other {
			return false
		}
	}
	return true
}

func isHostName(s string) bool {
	for _, c := range []byte(s) {
		if (c|0x20)-'a' > 'z'-'a' && c-'0' > 9 && c != '.' && c != '-' && c != '_' && c != '~' {
			return false
		}
	}
	return true
}

// Host returns the host of n, with its port unless that is the default.
func (n Name) Host() string {
	labels, port := make([]string, 0, 8), ""
	for kind, value := range n.Components() {
		if kind == Port {
			port = ":" + value
		}
		if kind != Label {
			break
		}
		labels = append(labels, value)
	}
	slices.Reverse(labels)
	return strings.Join(labels, ".") + port
}

// URL returns the URL that n names. A name with no scheme is taken to be http.
func (n Name) URL() string {
	scheme := "http"
	var target strings.Builder
	for kind, value := range n.Components() {
		switch kind {
		case Path:
			target.WriteString("/" + value)
		case Query:
			target.WriteString("?" + value)
		case Scheme:
			scheme = value
		default:
		}
	}
	return scheme + "://" + n.Host() + target.String()
}
