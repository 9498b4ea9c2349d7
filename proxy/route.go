package proxy

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/textfile"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	routing "github.com/cairnproxy/cairn/internal/route"
	"github.com/cairnproxy/cairn/naming"
)

// route is some origins, and the rules for the requests that go to them.
type route struct {
	id        string
	rules     config.Route
	ttl       httpcache.TTL
	compress  bool
	addresses []origin.Address
	origins   *origin.Pool

	requestEdits, responseEdits *routing.Edits

	// ownHost is the host of a name when keepsHost does not keep the client's.
	ownHost   string
	keepsHost func(clientHost string) bool
	// hostIsFixed says that the settings ask for the same Host at every origin.
	hostIsFixed bool

	// The components that follow the resource in a name, for each scheme.
	plainSuffix, secureSuffix naming.Name
	// pseudonym marks requests in Via. It is the same throughout the fleet, so a
	// loop shows at whichever node it comes back to.
	pseudonym string
	// complain keeps an origin that is down from filling the log.
	complain rate.Sometimes
}

// newRoute takes what rules leave unset from cfg. Both must be valid.
func (n *Node) newRoute(rules config.Route, cfg *config.Config, opts origin.Options) (_ *route, err error) {
	if opts.RootCAs, err = readRoots(cmp.Or(rules.OriginCA, cfg.OriginCA)); err != nil {
		return nil, &config.Error{Key: "origin-ca", Err: err}
	}
	opts.ConnectTimeout = cmp.Or(rules.ConnectTimeout, cfg.ConnectTimeout)
	opts.HeaderTimeout = cmp.Or(rules.OriginTimeout, cfg.OriginTimeout)
	opts.IdleTimeout, opts.StallTimeout, opts.MaxHeaderSize = cfg.OriginIdleTimeout, n.cfg.StallTimeout, int64(n.cfg.MaxHeaderSize)
	rules.ConnectTimeout, rules.OriginTimeout = opts.ConnectTimeout, opts.HeaderTimeout

	id := rules.ID()
	r := &route{
		id:            id,
		rules:         rules,
		ttl:           httpcache.TTL{Default: cmp.Or(rules.DefaultTTL, cfg.DefaultTTL), Force: rules.ForceTTL},
		compress:      *cmp.Or(rules.Compress, &cfg.Compress),
		requestEdits:  routing.NewEdits(rules.RequestHeaders),
		responseEdits: routing.NewEdits(rules.ResponseHeaders),
		plainSuffix:   naming.Name("").With(naming.Scheme, "http").With(naming.Route, id),
		secureSuffix:  naming.Name("").With(naming.Scheme, "https").With(naming.Route, id),
		pseudonym:     fmt.Sprintf("cairn-%08x", uint32(xxhash.Sum64String(n.fleetID+id))),
		complain:      rate.Sometimes{Interval: 5 * time.Second},
	}
	var clients []*origin.Client
	for _, written := range slices.Concat(rules.Origins, rules.Backups) {
		address, _ := origin.ParseAddress(written)
		r.addresses, clients = append(r.addresses, address), append(clients, origin.NewClient(address, opts))
	}
	r.chooseHost(cmp.Or(rules.OriginHost, cfg.OriginHost))

	check := origin.Check{
		Target:   rules.Health.Path,
		Interval: cmp.Or(rules.Health.Interval, 2*time.Second),
		Header:   r.requestEdits.Apply(message.Line("User-Agent", "cairn-health")),
	}
	if r.keepsHost(rules.Host) && !strings.HasPrefix(rules.Host, "*") {
		check.Host = rules.Host
	} else if !r.sendsOwnHost(r.ownHost) {
		check.Host = r.ownHost
	}
	r.origins = origin.NewPool(clients[:len(rules.Origins)], clients[len(rules.Origins):], check, n.routes.Load().originsAt(rules.Host, rules.Path), n.logger)
	return r, nil
}

func (r *route) chooseHost(setting string) {
	r.ownHost, r.keepsHost = r.addresses[0].Host, func(string) bool { return false }
	switch setting {
	case config.HostOrigin:
	case config.HostClient:
		r.keepsHost, r.hostIsFixed = func(host string) bool { return host != "" }, true
	case config.HostAuto:
		if r.addresses[0].Scheme == "http" {
			r.keepsHost = namesASite
		}
	default:
		r.ownHost, r.hostIsFixed = setting, true
	}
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

// hostFor returns the host of a request's name, which is also the Host sent upstream.
func (r *route) hostFor(clientHost string) string {
	if r.keepsHost(clientHost) {
		return clientHost
	}
	return r.ownHost
}

// sendsOwnHost reports whether a name's host stands for the origin's own. The first
// origin's is in the name, and each is sent its own.
func (r *route) sendsOwnHost(host string) bool { return !r.hostIsFixed && host == r.addresses[0].Host }

// do sends a request to one of the route's origins.
func (r *route) do(ctx context.Context, req message.Request, interim message.Interim) (message.Response, error) {
	req.Header = r.requestEdits.Apply(req.Header)
	resp, err := r.origins.Do(ctx, req, r.sendsOwnHost(req.Host), interim)
	// A cookie that no client will get is no reason to keep a response from the cache.
	if r.responseEdits.Removes("Set-Cookie") {
		resp.Header = resp.Header.Without("Set-Cookie")
	}
	return resp, err
}

// names reports whether a name is one of this route's.
func (r *route) names(name naming.Name) bool {
	suffix := name[len(name.Resource()):]
	return suffix.HasPrefix(r.plainSuffix) || suffix.HasPrefix(r.secureSuffix)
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
