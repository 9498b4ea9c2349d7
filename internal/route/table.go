// Package route finds the route of a request, applies the route's rules, and sends requests
// to its origins. It also decides what to believe of the proxies in front.
package route

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/internal/observe/stats"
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
	Relay          origin.Relay
	// Either of these, if set, is the way to Settings.Origin.
	Local     *origin.Local
	Transport http.RoundTripper
	Buffers   *socket.Buffers
	Counters  *stats.Counters
	Logger    *slog.Logger
}

// Settings are the valid settings that a reload replaces. Those after Origin are the defaults
// of every route.
type Settings struct {
	Routes []config.Route
	Origin string // takes the requests that no route does

	OriginHost, OriginCA, OriginVersion              string
	ConnectTimeout, OriginTimeout, OriginIdleTimeout time.Duration
	DefaultTTL                                       time.Duration
	Compress                                         bool
}

// Table is a node's routes. It is safe for concurrent use, but reloads must not overlap.
type Table struct {
	opts    Options
	current atomic.Pointer[routeSet]
}

// routeSet is immutable.
type routeSet struct {
	all     []*Route
	matcher *matcher[*Route]
	naming  *Naming
}

// NewTable returns a table with no routes.
func NewTable(opts Options) *Table {
	t := &Table{opts: opts}
	t.current.Store(&routeSet{matcher: newMatcher[*Route]()})
	return t
}

// Reload replaces all routes. Requests under way finish on the old ones. After an error
// nothing has changed.
func (t *Table) Reload(settings Settings) error {
	next := &routeSet{matcher: newMatcher[*Route]()}
	list := slices.Clone(settings.Routes)
	if settings.Origin != "" {
		list = append(list, config.Route{Origins: []string{settings.Origin}})
	}
	for i, rules := range list {
		dialing := origin.Options{Relay: t.opts.Relay, Buffers: t.opts.Buffers, OnRepeat: t.opts.Counters.OriginRequests.Inc}
		if i == len(settings.Routes) {
			dialing.Local, dialing.Transport = t.opts.Local, t.opts.Transport
		}
		r, err := t.newRoute(rules, &settings, dialing)
		if err != nil {
			next.close()
			return err
		}
		next.all = append(next.all, r)
		next.matcher.Add(rules.Host, rules.Path, r)
	}
	var err error
	next.naming, err = namingOf(next.all, &settings)
	if err != nil {
		next.close()
		return err
	}
	t.current.Swap(next).close()
	return nil
}

// Close ends the health checks, and closes idle connections.
func (t *Table) Close() { t.current.Load().close() }

func (s *routeSet) close() {
	for _, r := range s.all {
		r.origins.Close()
	}
}

// All returns the routes. The caller must not change the slice.
func (t *Table) All() []*Route { return t.current.Load().all }

// Match returns the route of a request, or nil. It works in scratch, and allocates nothing
// if that has room. ambiguous is set if origins could take the path for another route's.
func (t *Table) Match(scratch []byte, host, target string) (_ *Route, ambiguous bool) {
	s := t.current.Load()
	if len(s.all) == 1 && s.all[0].Rules.Host == "" && s.all[0].Rules.Path == "" {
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
				conn, err := origin.Dial(ctx, known, r.Rules.ConnectTimeout)
				if err != nil {
					return nil, err
				}
				return socket.New(conn, t.opts.StallTimeout, t.opts.Buffers), nil
			}
		}
	}
	return nil, errors.New("that is not one of its origins")
}
