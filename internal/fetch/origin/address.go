package origin

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strings"

	"github.com/cairnproxy/cairn/naming"
)

// Address is where an origin listens.
type Address struct {
	Scheme string // http or https
	Host   string // in lower case, without a default port
	H2C    bool   // it speaks HTTP/2 without TLS
	Socket string // the path of a unix socket to dial in place of Host
}

// ParseAddress reads http://host[:port], https://host[:port], h2c://host[:port] or unix:/path.
func ParseAddress(raw string) (Address, error) {
	if path, ok := strings.CutPrefix(raw, "unix:"); ok {
		path = strings.TrimPrefix(path, "//")
		if path == "" {
			return Address{}, errors.New("it names no socket; write it like unix:/run/app.sock")
		}
		return Address{Scheme: "http", Host: "localhost", Socket: path}, nil
	}
	if !strings.Contains(raw, "://") {
		return Address{}, fmt.Errorf("it has no scheme; did you mean http://%s?", raw)
	}
	u, err := url.Parse(raw)
	switch {
	case err != nil:
		return Address{}, fmt.Errorf("it is not a URL (%w); write it like http://127.0.0.1:3000", errors.Unwrap(err))
	case u.Scheme != "http" && u.Scheme != "https" && u.Scheme != "h2c":
		return Address{}, errors.New("its scheme must be http, https, h2c or unix")
	case u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "":
		return Address{}, fmt.Errorf("request targets are passed on unchanged, so it can have no user, path or query; use %s://%s", u.Scheme, u.Host)
	}
	h2c := u.Scheme == "h2c"
	if h2c {
		u.Scheme = "http"
	}
	name, err := naming.FromURL(u.Scheme + "://" + u.Host)
	if err != nil {
		return Address{}, errors.New("it has no valid host; write it like http://127.0.0.1:3000")
	}
	return Address{Scheme: u.Scheme, Host: name.Host(), H2C: h2c}, nil
}

// String returns the address in its canonical form.
func (a Address) String() string {
	if a.Socket != "" {
		return "unix:" + a.Socket
	}
	if a.H2C {
		return "h2c://" + a.Host
	}
	return a.Scheme + "://" + a.Host
}

func (a Address) hostName() string { return (&url.URL{Host: a.Host}).Hostname() }

func (a Address) hostPort() string {
	port := "80"
	if a.Scheme == "https" {
		port = "443"
	}
	return net.JoinHostPort(a.hostName(), cmp.Or((&url.URL{Host: a.Host}).Port(), port))
}

// at returns a with an IP address for its host, if that is valid.
func (a Address) at(ip netip.Addr) Address {
	if ip.IsValid() {
		_, port, _ := net.SplitHostPort(a.hostPort())
		a.Host = net.JoinHostPort(ip.String(), port)
	}
	return a
}

// IsLoopback reports whether a means another server on each machine.
func (a Address) IsLoopback() bool {
	ip, _ := netip.ParseAddr(a.hostName())
	return a.Socket != "" || ip.IsLoopback() || ip.IsUnspecified() || a.hostName() == "localhost"
}
