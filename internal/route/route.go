package route

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/base/parse"
	"github.com/cairnproxy/cairn/internal/base/recent"
	"github.com/cairnproxy/cairn/internal/base/textfile"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

// Route is some origins, and how the requests that go to them are treated. [Route.Apply] derives
// another for the rules that a request matches. It is immutable.
type Route struct {
	*backend
	policy
	applied
}

// backend is the part of a route that no rule changes.
type backend struct {
	ID string
	// VersionedID is what names, and peers, know the route by.
	VersionedID string
	// OriginDigest is equal on the nodes at which the route leads to the very same servers.
	OriginDigest uint64
	Addresses    []origin.Address

	config  config.Route // with its origins and timeouts filled in
	own     config.Rule  // the settings of it that rules can change
	ruleSet *ruleSet
	origins *origin.Pool
	queue   *queue // nil for none
	trusted netaddr.Networks
	hostPolicy

	// The components that follow the resource in a name, for each scheme.
	plainSuffix, secureSuffix naming.Name
	// pseudonym marks requests in Via. It is the same throughout the fleet, so a
	// loop shows at whichever node it comes back to.
	pseudonym string

	logger     *slog.Logger
	failureLog rate.Sometimes
}

// newRoute returns a route without origins.
func newRoute(cfg config.Route, defaults *config.Config, rules []*rule) *Route {
	const maxOfPeers = 1024
	own := config.Rule{
		DefaultTTL: new(cmp.Or(cfg.DefaultTTL, defaults.DefaultTTL)), ForceTTL: &cfg.ForceTTL, StaleGrace: cmp.Or(cfg.StaleGrace, new(defaults.StaleGrace)),
		Compress: cmp.Or(cfg.Compress, new(defaults.Compress)), MaxUploadSize: cmp.Or(cfg.MaxUploadSize, new(defaults.MaxUploadSize)),
		Query: cfg.Query, Cookies: cfg.Cookies, Bypass: cfg.Bypass, RequestHeaders: cfg.RequestHeaders, ResponseHeaders: cfg.ResponseHeaders,
	}
	return &Route{
		backend: &backend{config: cfg, own: own, ruleSet: &ruleSet{rules: rules, ofPeers: recent.New[string, *Route](maxOfPeers, time.Hour)}},
		policy:  newPolicy(own),
		applied: applied{next: make([]atomic.Pointer[Route], len(rules))},
	}
}

// connect gives a new route its name and its origins.
func (t *Table) connect(r *Route, defaults *config.Config, dialing origin.Options) (err error) {
	cfg := &r.config
	dialing.RootCAs, err = readRoots(cmp.Or(cfg.OriginCA, defaults.OriginCA))
	if err != nil {
		return err
	}
	cfg.OriginHost = cmp.Or(cfg.OriginHost, defaults.OriginHost)
	cfg.ConnectTimeout, cfg.OriginTimeout = cmp.Or(cfg.ConnectTimeout, defaults.ConnectTimeout), cmp.Or(cfg.OriginTimeout, defaults.OriginTimeout)
	dialing.ConnectTimeout, dialing.HeaderTimeout = cfg.ConnectTimeout, cfg.OriginTimeout
	dialing.IdleTimeout, dialing.StallTimeout, dialing.MaxHeaderSize = defaults.OriginIdleTimeout, t.opts.StallTimeout, t.opts.MaxHeaderSize

	r.ID, r.VersionedID = cfg.ID(), cfg.ID()
	if defaults.OriginVersion != "" {
		r.VersionedID += " @" + defaults.OriginVersion
	}
	r.plainSuffix = naming.Name("").With(naming.Scheme, "http").With(naming.Route, r.VersionedID)
	r.secureSuffix = naming.Name("").With(naming.Scheme, "https").With(naming.Route, r.VersionedID)
	r.pseudonym = fmt.Sprintf("cairn-%08x", uint32(xxhash.Sum64String(t.opts.FleetID+r.ID)))
	r.trusted, r.logger, r.failureLog.Interval = t.opts.TrustedProxies, t.opts.Logger, 5*time.Second
	for _, text := range slices.Concat(cfg.Origins, cfg.Backups) {
		address, _ := origin.ParseAddress(text) // valid
		r.Addresses = append(r.Addresses, address)
	}
	r.OriginDigest = t.digestOf(r.Addresses, dialing.Local != nil)
	r.hostPolicy = newHostPolicy(cfg.OriginHost, r.Addresses[0], t.opts.Alone)
	if t.opts.Offline {
		return nil
	}

	former := &backend{}
	if old := t.find(func(old *Route) bool { return old.config.Host == cfg.Host && old.config.Path == cfg.Path }); old != nil {
		former = old.backend
	}
	r.queue = newQueue(cfg.MaxOriginRequests, former.queue)
	r.origins = origin.NewPool(origin.PoolOptions{
		Primaries: r.Addresses[:len(cfg.Origins)], Backups: r.Addresses[len(cfg.Origins):], Dialing: dialing,
		Check: r.healthCheck(), Resolve: t.opts.Resolve, Logger: t.opts.Logger,
	}, former.origins)
	return nil
}

// digestOf returns the OriginDigest of some origins. An in-process handler differs on each node,
// and a loopback address on each machine.
func (t *Table) digestOf(addresses []origin.Address, isHandler bool) (digest uint64) {
	if isHandler {
		return xxhash.Sum64String(t.opts.Node)
	}
	for _, address := range addresses {
		text := address.String()
		if address.IsLoopback() {
			text += " " + t.opts.Machine
		}
		digest += xxhash.Sum64String(text)
	}
	return digest
}

func (r *Route) healthCheck() origin.Check {
	check := origin.Check{
		Target:   r.config.Health.Path,
		Interval: r.CheckInterval(),
		Header:   r.requestEdits.Apply(message.Line("User-Agent", "cairn-health")),
	}
	if host := parse.List(r.config.Host)[0]; r.KeepsHost(host) && !strings.HasPrefix(host, "*") {
		check.Host = host
	} else if !r.meansEachOrigin(r.fallbackHost) {
		check.Host = r.fallbackHost
	}
	return check
}

// readRoots reads the file of an origin-ca setting. It returns nil if path is empty.
func readRoots(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	text, err := textfile.Read(path, 4<<20)
	roots := x509.NewCertPool()
	if err == nil && !roots.AppendCertsFromPEM([]byte(text)) {
		err = errors.New(path + " holds no PEM certificate")
	}
	if err != nil {
		return nil, &config.Error{Key: "origin-ca", Err: err}
	}
	return roots, nil
}

// Do sends a request to one of the route's origins. Only package fetch may call it, so that every
// request is counted.
func (r *Route) Do(ctx context.Context, req message.Request, interim message.Interim) (resp message.Response, err error) {
	send := func() (message.Response, error) {
		return r.origins.Do(ctx, r.Outgoing(req), r.meansEachOrigin(req.Host), interim)
	}
	if r.queue == nil {
		resp, err = send()
	} else {
		resp, err = r.queue.do(ctx, r.config.OriginTimeout, send)
	}
	// A cookie that no client will get is no reason to keep a response from the cache.
	if r.responseEdits.Removes("Set-Cookie") {
		resp.Header = resp.Header.Without("Set-Cookie")
	}
	return resp, err
}

// IsDown reports whether every origin is known to be down.
func (r *Route) IsDown() bool { return r.origins.IsDown() }

// IsUnhealthy is [origin.Pool.IsUnhealthy] for the route's origins.
func (r *Route) IsUnhealthy(ctx context.Context, doubtAll bool) bool {
	return r.origins.IsUnhealthy(ctx, doubtAll)
}

// CheckInterval returns the time between two health checks, or 0 if there are none.
func (r *Route) CheckInterval() time.Duration {
	if r.config.Health.Path == "" {
		return 0
	}
	return cmp.Or(r.config.Health.Interval, 2*time.Second)
}

// LogFailure logs that an origin has failed, but not so often that one which is down fills the log.
func (r *Route) LogFailure(err error) {
	r.failureLog.Do(func() { r.logger.Warn("the origin failed", "origin", r.ID, "cause", err) })
}

// Health yields each origin, and whether it is thought to be up.
func (r *Route) Health(yield func(origin.Address, bool) bool) { r.origins.Health(yield) }

// FetchTimeout returns the longest that the header of a response can take.
func (r *Route) FetchTimeout() time.Duration {
	timeout := r.config.ConnectTimeout*time.Duration(len(r.Addresses)) + r.config.OriginTimeout
	if r.queue != nil {
		timeout += maxQueueTime
	}
	return timeout
}

// Looped reports whether a request has already been sent to this route's origins.
func (r *Route) Looped(h message.Header) bool { return strings.Contains(h.Joined("Via"), r.pseudonym) }

// AppendName appends the name of a request to dst, and returns how much of it is the resource.
func (r *Route) AppendName(dst []byte, scheme, host, target string) (name []byte, resource int, err error) {
	dst, err = naming.AppendResource(dst, scheme, host, target)
	if err != nil {
		return nil, 0, err
	}
	if scheme == "https" {
		return append(dst, r.secureSuffix...), len(dst), nil
	}
	return append(dst, r.plainSuffix...), len(dst), nil
}

// NamesOf returns the names that the route gives a resource, one for each scheme.
func (r *Route) NamesOf(resource naming.Name) []naming.Name {
	return []naming.Name{resource + r.plainSuffix, resource + r.secureSuffix}
}
