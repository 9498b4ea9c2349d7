package proxy

import (
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/origin"
	"github.com/cairnproxy/cairn/internal/textfile"
	"github.com/cairnproxy/cairn/naming"
)

// route is an origin, and how requests are named on their way to it.
type route struct {
	id     string
	origin *origin.Client

	// ownHost is the Host sent when keepsHost does not keep the client's.
	ownHost   string
	keepsHost func(clientHost string) bool

	// The components that follow the resource in a name, for each scheme.
	plainSuffix, secureSuffix naming.Name
	// pseudonym marks requests in Via. It is the same throughout the fleet, so a
	// loop shows at whichever node it comes back to.
	pseudonym string
	// complain keeps an origin that is down from filling the log.
	complain rate.Sometimes
}

func newRoute(cfg *config.Config, fleetID string) (*route, error) {
	address, err := origin.ParseAddress(cfg.Origin)
	if err != nil {
		return nil, &config.Error{Key: "origin", Err: err}
	}
	roots, err := readRoots(cfg.OriginCA)
	if err != nil {
		return nil, &config.Error{Key: "origin-ca", Err: err}
	}

	id := address.String()
	r := &route{
		id: id,
		origin: origin.NewClient(address, origin.Options{
			ConnectTimeout: cfg.ConnectTimeout,
			HeaderTimeout:  cfg.OriginTimeout,
			IdleTimeout:    cfg.OriginIdleTimeout,
			StallTimeout:   cfg.StallTimeout,
			MaxHeaderSize:  int64(cfg.MaxHeaderSize),
			RootCAs:        roots,
		}),
		ownHost:      address.Host,
		keepsHost:    func(string) bool { return false },
		plainSuffix:  naming.Name("").With(naming.Scheme, "http").With(naming.Route, id),
		secureSuffix: naming.Name("").With(naming.Scheme, "https").With(naming.Route, id),
		pseudonym:    fmt.Sprintf("cairn-%08x", uint32(xxhash.Sum64String(fleetID+id))),
		complain:     rate.Sometimes{Interval: 5 * time.Second},
	}
	switch cfg.OriginHost {
	case config.HostOrigin:
	case config.HostClient:
		r.keepsHost = func(host string) bool { return host != "" }
	case config.HostAuto:
		if address.Scheme == "http" {
			r.keepsHost = namesASite
		}
	default:
		r.ownHost = cfg.OriginHost
	}
	return r, nil
}

func readRoots(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	text, err := textfile.Read(path, 4<<20)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM([]byte(text)) {
		return nil, errors.New(path + " holds no PEM certificate")
	}
	return roots, nil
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

// names reports whether a name is one of this route's.
func (r *route) names(name naming.Name) bool {
	suffix := name[len(name.Resource()):]
	return suffix == r.plainSuffix || suffix == r.secureSuffix
}

// hostFor returns the host of a request's name, which is also the Host sent upstream.
func (r *route) hostFor(clientHost string) string {
	if r.keepsHost(clientHost) {
		return clientHost
	}
	return r.ownHost
}

// appendName appends a name to dst, and returns how much of it is the resource.
func (r *route) appendName(dst []byte, scheme, host, target string) (name []byte, resource int, err error) {
	if dst, err = naming.AppendResource(dst, scheme, host, target); err != nil {
		return nil, 0, err
	}
	if scheme == "https" {
		return append(dst, r.secureSuffix...), len(dst), nil
	}
	return append(dst, r.plainSuffix...), len(dst), nil
}
