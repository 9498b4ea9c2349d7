package origin

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/cairnproxy/cairn/naming"
)

// Address is where an origin listens.
type Address struct {
	Scheme string // http or https
	Host   string // in lower case, without a default port
	Socket string // the path of a unix socket to dial in place of Host
}

// ParseAddress reads http://host[:port], https://host[:port] or unix:/path.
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
	case u.Scheme != "http" && u.Scheme != "https":
		return Address{}, errors.New("its scheme must be http, https or unix")
	case u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "":
		return Address{}, fmt.Errorf("request targets are passed on unchanged, so it can have no user, path or query; use %s://%s", u.Scheme, u.Host)
	}
	name, err := naming.FromURL(u.Scheme + "://" + u.Host)
	if err != nil {
		return Address{}, errors.New("it has no valid host; write it like http://127.0.0.1:3000")
	}
	return Address{Scheme: u.Scheme, Host: name.Host()}, nil
}

// String returns the address in its canonical form.
func (a Address) String() string {
	if a.Socket != "" {
		return "unix:" + a.Socket
	}
	return a.Scheme + "://" + a.Host
}
