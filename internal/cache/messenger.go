package cache

import (
	"context"
	"slices"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
	"github.com/cairnproxy/cairn/internal/store"
)

// siteMessenger carries the messages between sites that have only a key, and no request. It
// is the [strategy.Scout] of a node.
type siteMessenger struct {
	cache *Cache
	ctx   context.Context
	key   uint64
}

func (m siteMessenger) Holds() bool {
	for o := range m.cache.opts.Store.Variants(m.key) {
		if o.Freshness.Fresh(m.cache.opts.Now()) {
			return true
		}
	}
	return false
}

func (m siteMessenger) MayHold(site topology.Site) bool {
	fleet := m.cache.opts.Cluster.Fleet()
	return fleet.MayHold(fleet.Ring(string(site)).Owner(m.key), m.key)
}

func (m siteMessenger) Hunt(legs ...strategy.Leg[strategy.Hunt]) []topology.Site {
	return slices.Concat(tasks.FanOut(legs, func(leg strategy.Leg[strategy.Hunt]) []topology.Site {
		var w wire.Writer
		leg.Message.Encode(&w)
		reply, _ := m.call(leg.To, peer.OpHunt, peer.Message{Payload: w}) // a site that fails has found nothing
		return strategy.DecodeSites(wire.NewReader(reply))
	})...)
}

func (m siteMessenger) call(site topology.Site, op peer.Op, call peer.Message) ([]byte, error) {
	return m.cache.opts.Cluster.CallOwner(m.ctx, site, m.key, op, call)
}

// ServeHunt answers [peer.OpHunt].
func (c *Cache) ServeHunt(ctx context.Context, payload []byte) ([]byte, error) {
	r := wire.NewReader(payload)
	hunt := strategy.DecodeHunt(r)
	if r.Err() != nil {
		return nil, r.Err()
	}
	var w wire.Writer
	strategy.EncodeSites(&w, c.opts.Router.Hunt(c.opts.Cluster.Graph(), siteMessenger{c, ctx, hunt.Key}, hunt))
	return w, nil
}

// tellSites notifies other sites of an object that has come through this one, or sends it to one,
// as the strategy has decided. It does so before the object's last bytes go to its client.
func (c *Cache) tellSites(head *store.Head, body []byte, plan storePlan) {
	if len(plan.decision.Notify) == 0 && plan.decision.OfferTo == "" {
		return
	}
	// Failures are ignored: a notice saves a hop at best, and the next request offers the object again.
	m := siteMessenger{c, c.opts.Tasks.Context(), head.Key()}
	var notice wire.Writer
	notice.Fixed(m.key)
	notice.Text(string(c.opts.Cluster.Site()))
	tasks.FanOut(plan.decision.Notify, func(site topology.Site) error {
		_, err := m.call(site, peer.OpNotify, peer.Message{Payload: notice})
		return err
	})
	if site := plan.decision.OfferTo; site != "" {
		if transfer, ok := c.Export(head, body, plan.asker); ok {
			c.opts.Purger.Lease(m.key)
			_, _ = m.call(site, peer.OpGive, transfer)
		}
	}
}

// ServeNotify answers [peer.OpNotify].
func (c *Cache) ServeNotify(payload []byte) error {
	r := wire.NewReader(payload)
	key, by := r.Fixed(), topology.Site(r.Text())
	if r.Err() == nil && c.opts.Cluster.Graph().Has(by) {
		c.opts.Router.Notified(key, by)
	}
	return r.Err()
}
