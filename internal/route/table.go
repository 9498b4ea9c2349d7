// Package route finds the route of a request, applies the route's rules, and sends requests
// to its origins. It also decides what to believe of the proxies in front.
package route

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/base/parse"
	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/internal/observe/stats"
	"github.com/cairnproxy/cairn/internal/route/match"
	"github.com/cairnproxy/cairn/naming"
)

// Options are the settings of a Table that no reload changes.
type Options struct {
	FleetID string // marks requests in Via, to detect loops
	Alone   bool   // the node is in no fleet
	// Node and Machine tell this node's handler, and origins on its loopback, from those of its peers.
	Node, Machine  string
	TrustedProxies netaddr.Networks
	StallTimeout   time.Duration
	MaxHeaderSize  int64
	// Offline is for a table that is only asked what it would do. It opens no socket.
	Offline bool
	Resolve origin.Resolver // nil for the system's
	Relay   origin.Relay
	// Either of these, if set, is the way to the top-level origin.
	Local     *origin.Local
	Transport http.RoundTripper
	Buffers   *socket.Buffers
	Counters  *stats.Counters
	Logger    *slog.Logger
}

// Table is a node's routes. It is safe for concurrent use, but reloads must not overlap.
type Table struct {
	opts    Options
	current atomic.Pointer[routeSet]
	tlsPort atomic.Uint32
}

// routeSet is immutable.
type routeSet struct {
	all     []*Route
	matcher *matcher[*Route]
	naming  *Naming
	// unrouted has the top-level rules, for the requests that no route takes. It has no origins.
	unrouted *Route
	secured  map[string]bool // the hosts whose plain HTTP is redirected
	// These are the most that any route or rule allows.
	staleGrace    time.Duration
	maxUploadSize int64
}

// NewTable returns a table with no routes.
func NewTable(opts Options) *Table {
	t := &Table{opts: opts}
	t.current.Store(&routeSet{matcher: newMatcher[*Route]()})
	return t
}

// Reload replaces all routes by those of valid settings. Requests under way finish on the old
// ones. After an error nothing has changed.
func (t *Table) Reload(cfg *config.Config) error {
	next := &routeSet{matcher: newMatcher[*Route](), secured: securedHosts(cfg)}
	if err := t.fill(next, cfg); err != nil {
		next.close()
		return err
	}
	t.current.Swap(next).close()
	return nil
}

func (t *Table) fill(s *routeSet, cfg *config.Config) error {
	preset, presetErr := compilePreset(cfg.Preset)
	common, err := compileRules("rules", cfg.Rules)
	if err := cmp.Or(presetErr, err); err != nil {
		return err
	}
	s.unrouted = newRoute(config.Route{}, cfg, slices.Concat(preset, common))

	list := slices.Clone(cfg.Routes)
	if cfg.Origin != "" && !slices.ContainsFunc(list, func(r config.Route) bool { return r.Host == "" && cmp.Or(r.Path, "/") == "/" }) {
		list = append(list, config.Route{})
	}
	for i, settings := range list {
		dialing := origin.Options{Relay: t.opts.Relay, Buffers: t.opts.Buffers, OnRepeat: func() { t.opts.Counters.OriginRequests.Inc() }}
		if len(settings.Origins) == 0 {
			settings.Origins, dialing.Local, dialing.Transport = []string{cfg.Origin}, t.opts.Local, t.opts.Transport
		}
		ownPreset, presetErr := compilePreset(settings.Preset)
		own, err := compileRules(fmt.Sprintf("routes[%d].rules", i), settings.Rules)
		if err := cmp.Or(presetErr, err); err != nil {
			return err
		}
		over, _ := compileRules("", OverPresets(cfg, &settings)) // it reads no file, so it cannot fail
		for _, rule := range over {
			rule.place = "the route's own settings"
		}
		r := newRoute(settings, cfg, slices.Concat(preset, ownPreset, over, common, own))
		if err := t.connect(r, cfg, dialing); err != nil {
			return err
		}
		s.add(r)
	}
	s.naming, err = namingOf(s.all)
	return err
}

func (s *routeSet) add(r *Route) {
	for _, host := range parse.List(r.config.Host) {
		s.matcher.Add(host, r.config.Path, r)
	}
	all := []config.Rule{r.own}
	for _, rule := range r.ruleSet.rules {
		all = append(all, overlay(r.own, rule.Rule))
	}
	for _, settings := range all {
		s.staleGrace = max(s.staleGrace, *settings.StaleGrace)
		s.maxUploadSize = max(s.maxUploadSize, cmp.Or(int64(*settings.MaxUploadSize), math.MaxInt64))
	}
	s.all = append(s.all, r)
}

// LongestStaleGrace returns the longest stale-grace of any route or rule.
func (t *Table) LongestStaleGrace() time.Duration { return t.current.Load().staleGrace }

// LargestUpload returns the largest max-upload-size of any route or rule, or math.MaxInt64 if one
// has no limit.
func (t *Table) LargestUpload() int64 { return t.current.Load().maxUploadSize }

// Unrouted returns a route with only the top-level rules. It can answer, but not name or fetch.
func (t *Table) Unrouted() *Route { return t.current.Load().unrouted }

// IsConfigured reports whether a route names a host, or has an origin there.
func (t *Table) IsConfigured(host string) (isRouted, isOrigin bool) {
	for _, r := range t.current.Load().matcher.OfHost(host) {
		isRouted = isRouted || slices.ContainsFunc(parse.List(r.config.Host), func(pattern string) bool {
			return match.NewPattern(match.HostName(pattern)).Matches(match.HostName(host))
		})
	}
	return isRouted, t.find(func(r *Route) bool {
		return slices.ContainsFunc(r.Addresses, func(a origin.Address) bool { return strings.EqualFold(a.Host, host) })
	}) != nil
}

// Close ends the health checks, and closes idle connections.
func (t *Table) Close() { t.current.Load().close() }

func (s *routeSet) close() {
	for _, r := range s.all {
		if r.origins != nil {
			r.origins.Close()
		}
	}
}

// All returns the routes. The caller must not change the slice.
func (t *Table) All() []*Route { return t.current.Load().all }

// Match returns the route of a request, or nil. It works in scratch, and allocates nothing
// if that has room. ambiguous is set if origins could take the path for another route's.
func (t *Table) Match(scratch []byte, host, target string) (_ *Route, ambiguous bool) {
	s := t.current.Load()
	if len(s.all) == 1 && s.all[0].config.Host == "" && s.all[0].config.Path == "" {
		return s.all[0], false
	}
	return s.matcher.Match(scratch, host, target)
}

// Naming returns how the routes name objects.
func (t *Table) Naming() *Naming { return t.current.Load().naming }

// ByID returns the route that a peer means by its VersionedID, or nil.
func (t *Table) ByID(id string) *Route {
	return t.find(func(r *Route) bool { return r.VersionedID == id })
}

// ByName returns the route that has made a name, or nil.
func (t *Table) ByName(name naming.Name) *Route {
	suffix := name[len(name.Resource()):]
	return t.find(func(r *Route) bool { return suffix.HasPrefix(r.plainSuffix) || suffix.HasPrefix(r.secureSuffix) })
}

func (t *Table) find(wanted func(*Route) bool) *Route {
	for _, r := range t.All() {
		if wanted(r) {
			return r
		}
	}
	return nil
}

// ServeDial connects a peer to one of this node's own origins, and to nothing else.
func (t *Table) ServeDial(ctx context.Context, address string) (net.Conn, error) {
	for _, r := range t.All() {
		for _, known := range r.Addresses {
			if known.String() == address {
				conn, err := origin.Dial(ctx, known, r.config.ConnectTimeout)
				if err != nil {
					return nil, err
				}
				return socket.New(conn, t.opts.StallTimeout, t.opts.Buffers), nil
			}
		}
	}
	return nil, errors.New("that is not one of its origins")
}
