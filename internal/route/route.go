package route

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/base/textfile"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

// Route is some origins, and the rules for the requests that go to them. It is immutable.
type Route struct {
	ID string
	// VersionedID is what names, and peers, know the route by.
	VersionedID string
	// OriginDigest is equal on the nodes at which the route leads to the very same servers.
	OriginDigest uint64

	Rules     config.Route // with its timeouts filled in
	TTL       httpcache.TTL
	Compress  bool
	Addresses []origin.Address

	responseEdits, errorEdits *message.Edits
	origins                   *origin.Pool
	requestEdits              *message.Edits
	trusted                   netaddr.Networks
	hostPolicy

	// The components that follow the resource in a name, for each scheme.
	plainSuffix, secureSuffix naming.Name
	// pseudonym marks requests in Via. It is the same throughout the fleet, so a
	// loop shows at whichever node it comes back to.
	pseudonym string

	logger     *slog.Logger
	failureLog rate.Sometimes
}

func (t *Table) newRoute(rules config.Route, defaults *Settings, dialing origin.Options) (_ *Route, err error) {
	dialing.RootCAs, err = ReadRoots(cmp.Or(rules.OriginCA, defaults.OriginCA))
	if err != nil {
		return nil, err
	}
	rules.ConnectTimeout = cmp.Or(rules.ConnectTimeout, defaults.ConnectTimeout)
	rules.OriginTimeout = cmp.Or(rules.OriginTimeout, defaults.OriginTimeout)
	dialing.ConnectTimeout, dialing.HeaderTimeout = rules.ConnectTimeout, rules.OriginTimeout
	dialing.IdleTimeout, dialing.StallTimeout, dialing.MaxHeaderSize = defaults.OriginIdleTimeout, t.opts.StallTimeout, t.opts.MaxHeaderSize

	id, versioned := rules.ID(), rules.ID()
	if defaults.OriginVersion != "" {
		versioned += " @" + defaults.OriginVersion
	}
	r := &Route{
		ID:            id,
		VersionedID:   versioned,
		Rules:         rules,
		TTL:           httpcache.TTL{Default: cmp.Or(rules.DefaultTTL, defaults.DefaultTTL), Force: rules.ForceTTL},
		Compress:      *cmp.Or(rules.Compress, &defaults.Compress),
		responseEdits: message.NewEdits(rules.ResponseHeaders.Set, rules.ResponseHeaders.Remove),
		errorEdits:    message.NewEdits(withoutLifetimes(rules.ResponseHeaders.Set), rules.ResponseHeaders.Remove),
		requestEdits:  message.NewEdits(rules.RequestHeaders.Set, rules.RequestHeaders.Remove),
		trusted:       t.opts.TrustedProxies,
		plainSuffix:   naming.Name("").With(naming.Scheme, "http").With(naming.Route, versioned),
		secureSuffix:  naming.Name("").With(naming.Scheme, "https").With(naming.Route, versioned),
		pseudonym:     fmt.Sprintf("cairn-%08x", uint32(xxhash.Sum64String(t.opts.FleetID+id))),
		logger:        t.opts.Logger,
		failureLog:    rate.Sometimes{Interval: 5 * time.Second},
	}
	var clients []*origin.Client
	for _, text := range slices.Concat(rules.Origins, rules.Backups) {
		address, _ := origin.ParseAddress(text) // valid
		r.Addresses, clients = append(r.Addresses, address), append(clients, origin.NewClient(address, dialing))
	}
	r.OriginDigest = t.digestOf(r.Addresses, dialing.Local != nil)
	r.hostPolicy = newHostPolicy(cmp.Or(rules.OriginHost, defaults.OriginHost), r.Addresses[0], t.opts.Alone)

	var former *origin.Pool
	if old := t.find(func(old *Route) bool { return old.Rules.Host == rules.Host && old.Rules.Path == rules.Path }); old != nil {
		former = old.origins
	}
	r.origins = origin.NewPool(clients[:len(rules.Origins)], clients[len(rules.Origins):], r.healthCheck(), former, t.opts.Logger)
	return r, nil
}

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
		Target:   r.Rules.Health.Path,
		Interval: r.CheckInterval(),
		Header:   r.requestEdits.Apply(message.Line("User-Agent", "cairn-health")),
	}
	if r.KeepsHost(r.Rules.Host) && !strings.HasPrefix(r.Rules.Host, "*") {
		check.Host = r.Rules.Host
	} else if !r.meansEachOrigin(r.fallbackHost) {
		check.Host = r.fallbackHost
	}
	return check
}

// ReadRoots reads the file of an origin-ca setting. It returns nil if path is empty.
func ReadRoots(path string) (*x509.CertPool, error) {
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

// Do sends a request to one of the route's origins. Only package fetch calls it, which counts.
func (r *Route) Do(ctx context.Context, req message.Request, interim message.Interim) (message.Response, error) {
	req.Header = r.requestEdits.Apply(req.Header)
	resp, err := r.origins.Do(ctx, req, r.meansEachOrigin(req.Host), interim)
	// A cookie that no client will get is no reason to keep a response from the cache.
	if r.responseEdits.Removes("Set-Cookie") {
		resp.Header = resp.Header.Without("Set-Cookie")
	}
	return resp, err
}

// ResponseEdits returns the changes to the header of a response with this status.
func (r *Route) ResponseEdits(status int) *message.Edits {
	if status >= http.StatusBadRequest {
		return r.errorEdits
	}
	return r.responseEdits
}

// withoutLifetimes keeps a lifetime that is meant for good responses from being put on errors.
func withoutLifetimes(set map[string]string) map[string]string {
	set = maps.Clone(set)
	maps.DeleteFunc(set, func(name, value string) bool {
		h := message.Line(name, value)
		forbids := h.HasElement(name, "no-store") || h.HasElement(name, "no-cache")
		return !forbids && message.OneOf(name, "Cache-Control", "Expires", "CDN-Cache-Control", "Surrogate-Control", "X-Accel-Expires")
	})
	return set
}

// Drop returns a request's header without the fields that the route removes or replaces. What the
// origin never sees can have no bearing on what is cached for whom.
func (r *Route) Drop(h message.Header) message.Header {
	if r.requestEdits == nil {
		return h
	}
	drops := func(name string) bool {
		// These are for Cairn itself too.
		return r.requestEdits.Removes(name) && !message.IsForwarding(name) && !message.IsHopByHop(name) && (!r.Compress || !message.SameName(name, "Accept-Encoding"))
	}
	for name := range h.All() {
		if drops(name) {
			return h.Filter(func(name string) bool { return !drops(name) })
		}
	}
	return h
}

// IsDown reports whether every origin is known to be down.
func (r *Route) IsDown() bool { return r.origins.IsDown() }

// IsUnhealthy reports whether every origin fails its health check, or cannot be connected to. It
// tries those that could not when they were last asked, or all if doubtAll is set.
func (r *Route) IsUnhealthy(ctx context.Context, doubtAll bool) bool {
	return r.origins.IsUnhealthy(ctx, doubtAll)
}

// CheckInterval returns the time between two health checks, or 0 if there are none.
func (r *Route) CheckInterval() time.Duration {
	if r.Rules.Health.Path == "" {
		return 0
	}
	return cmp.Or(r.Rules.Health.Interval, 2*time.Second)
}

// LogFailure logs that an origin has failed, but not so often that one which is down fills the log.
func (r *Route) LogFailure(err error) {
	r.failureLog.Do(func() { r.logger.Warn("the origin failed", "origin", r.ID, "cause", err) })
}

// Health yields each origin, and whether it is thought to be up.
func (r *Route) Health(yield func(origin.Address, bool) bool) { r.origins.Health(yield) }

// FetchTimeout returns the longest that the header of a response can take.
func (r *Route) FetchTimeout() time.Duration {
	return r.Rules.ConnectTimeout*time.Duration(len(r.Addresses)) + r.Rules.OriginTimeout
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
