// Package inspect shows a node to its operator: the views behind the admin API, and the
// Prometheus metrics. Package admin has the API's routes and JSON types.
package inspect

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/invalidation"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/frontend/certs"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/observe/advice"
	"github.com/cairnproxy/cairn/internal/observe/history"
	"github.com/cairnproxy/cairn/internal/observe/hottest"
	"github.com/cairnproxy/cairn/internal/observe/stats"
	"github.com/cairnproxy/cairn/internal/observe/tail"
	"github.com/cairnproxy/cairn/internal/route"
	"github.com/cairnproxy/cairn/internal/store"
)

// Options configure an Inspector.
type Options struct {
	Store        *store.Store
	Purges       *purge.Log
	Purger       *invalidation.Purger
	Cache        *cache.Cache
	Routes       *route.Table
	Cluster      *cluster.Cluster
	Counters     *stats.Counters
	Hottest      *hottest.Tracker
	Certificates *certs.Set
	Advisor      *advice.Advisor
	Tap          *tail.Tap
	Handler      exchange.Handler // of clients' requests
	Tagger       purge.Tagger
	Tasks        *tasks.Group

	Memory int64
	Ready  func() bool
	Now    func() time.Time

	AdminToken string
	Pprof      bool
}

// Inspector is the [admin.Node] of a node.
type Inspector struct {
	opts    Options
	history *history.History
}

// New returns an inspector.
func New(opts Options) *Inspector {
	i := &Inspector{opts: opts}
	i.history = history.Start(opts.Tasks, i.traffic)
	return i
}

// Handler returns the admin API. exposed says that its port can be reached from other machines.
func (i *Inspector) Handler(exposed bool) http.Handler {
	return admin.Handler(i, admin.Options{
		Guard:   admin.Guard{Token: i.opts.AdminToken, Exposed: exposed},
		Metrics: i.metricsHandler(),
		Pprof:   i.opts.Pprof,
	})
}

// Ready implements [admin.Node].
func (i *Inspector) Ready() bool { return i.opts.Ready() }

// Members implements [admin.Node].
func (i *Inspector) Members() []cooperation.Member { return i.opts.Purger.Members() }

// Forget implements [admin.Node].
func (i *Inspector) Forget(ctx context.Context, member string) ([]string, error) {
	return i.opts.Purger.Forget(ctx, member)
}

// IsHeld implements [admin.Node].
func (i *Inspector) IsHeld(ctx context.Context, url string) *bool {
	resources, err := i.opts.Purger.Resources(url, purge.URL)
	if err != nil {
		return nil
	}
	return i.opts.Cache.IsHeld(ctx, resources)
}

// Purge implements [admin.Node].
func (i *Inspector) Purge(ctx context.Context, p admin.Purge) (pending []string, err error) {
	return i.opts.Purger.Purge(ctx, invalidation.Selector(p))
}

// Status implements [admin.Node].
func (i *Inspector) Status() admin.Status {
	counters := i.opts.Counters
	s := admin.Status{
		Name:    i.opts.Cluster.Name(),
		Ready:   i.Ready(),
		Memory:  i.opts.Memory,
		Waiting: i.opts.Cache.Waiting(),
		Purges:  i.opts.Purges.Generation(),

		Answers:        answersIn(counters),
		PeerRequests:   counters.PeerGetsReceived.Value(),
		OriginRequests: counters.OriginRequests.Value(),
		GossipBytes:    i.opts.Cluster.Fleet().GossipBytes(),
	}
	s.Objects, s.Bytes = i.opts.Store.Usage()
	s.DiskObjects, s.DiskBytes = i.opts.Store.DiskUsage()
	return s
}

func answersIn(c *stats.Counters) admin.Answers {
	of := func(s exchange.Source) int64 { return c.BySource[s].Count() }
	return admin.Answers{
		Local:  of(exchange.FromStore) + of(exchange.FromHotCopy) + of(exchange.FromDisk),
		Peer:   of(exchange.FromOwner) + of(exchange.FromSummary) + of(exchange.FromHint) + of(exchange.FromSite),
		Origin: of(exchange.FromOrigin),
		Own:    of(exchange.FromProxy),
	}
}

// ServeStatus answers [peer.OpStatus].
func (i *Inspector) ServeStatus() ([]byte, error) { return json.Marshal(i.Status()) }

// Fleet implements [admin.Node].
func (i *Inspector) Fleet(ctx context.Context) (fleet []admin.FleetMember) {
	statuses, _ := poll(ctx, i.opts.Cluster, peer.OpStatus, nil, i.Status())
	for _, m := range i.Members() {
		member := admin.FleetMember{Member: m}
		if status, answered := statuses[m.Name]; answered {
			member.Node = &status
		}
		fleet = append(fleet, member)
	}
	return fleet
}

const pollTimeout = 2 * time.Second

// poll puts a question to every living peer. The answers are JSON, since they are only for
// showing. It returns them by node, this node's own among them, and the names of those that gave none.
func poll[T any](ctx context.Context, c *cluster.Cluster, op peer.Op, question []byte, own T) (answers map[string]T, silent []string) {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	answers = map[string]T{c.Name(): own}
	for _, reply := range c.CallAll(ctx, c.LivePeers(), op, question) {
		var answer T
		if reply.Err != nil || json.Unmarshal(reply.Payload, &answer) != nil {
			silent = append(silent, reply.From)
		} else {
			answers[reply.From] = answer
		}
	}
	return answers, silent
}
