// Package cache finds the object that a request names: in the store, in another request's
// fetch, at a peer, at another site or at the origin. It also answers the peers that look here.
//
// Start with get.go, which has the one loop that every cacheable request runs through.
package cache

import (
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/cache/pending"
	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/invalidation"
	"github.com/cairnproxy/cairn/internal/fleet/placement"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/observe/advice"
	"github.com/cairnproxy/cairn/internal/observe/stats"
	"github.com/cairnproxy/cairn/internal/observe/tracing"
	"github.com/cairnproxy/cairn/internal/route"
	"github.com/cairnproxy/cairn/internal/store"
)

// Options configure a Cache.
type Options struct {
	Store     *store.Store
	Purges    *purge.Log
	Purger    *invalidation.Purger
	Fetcher   *fetch.Fetcher
	Routes    *route.Table
	Cluster   *cluster.Cluster
	Placement placement.Rule
	Router    *strategy.Router

	MaxObjectSize int64
	MaxWaiters    int
	// OnMisplaced is called after storing an object that another node owns. It must not block.
	OnMisplaced func()

	// Now is the clock by which objects age. If RealClock says that it is time.Now, a request's
	// time of arrival saves reading it.
	Now       func() time.Time
	RealClock bool
	Tracer    *tracing.Tracer
	Advisor   *advice.Advisor
	Counters  *stats.Counters
	Tasks     *tasks.Group
	Logger    *slog.Logger
}

// Cache is safe for concurrent use.
type Cache struct {
	opts       Options
	flights    *pending.Table[flightKey, result]
	hitForMiss hitForMiss
	refreshing atomic.Int64
}

// New returns a cache.
func New(opts Options) *Cache {
	return &Cache{opts: opts, flights: pending.NewTable[flightKey, result](opts.MaxWaiters), hitForMiss: newHitForMiss()}
}

// Waiting returns how many requests wait for another's fetch to begin.
func (c *Cache) Waiting() int { return c.flights.Waiting() }

// Refreshing returns how many objects are being refreshed in the background.
func (c *Cache) Refreshing() int64 { return c.refreshing.Load() }
