package proxy

import (
	"context"
	"errors"
	"sync"

	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
	"github.com/cairnproxy/cairn/internal/store"
)

// courier carries the messages between sites that have only a key, and no request: it is
// the [strategy.Scout] of a node.
type courier struct {
	node *Node
	ctx  context.Context
	key  uint64
}

func (c courier) Holds() bool {
	for o := range c.node.store.Variants(c.key) {
		if o.Freshness.Fresh(c.node.now()) {
			return true
		}
	}
	return false
}

func (c courier) MayHold(site topology.Site) bool {
	return c.node.fleet.MayHold(c.node.fleet.Ring(string(site)).Owner(c.key), c.key)
}

func (c courier) Hunt(legs ...strategy.Leg[strategy.Hunt]) (found []topology.Site) {
	var mu sync.Mutex
	var hunting sync.WaitGroup
	for _, leg := range legs {
		hunting.Go(func() {
			var w wire.Writer
			leg.Message.Encode(&w)
			reply, _ := c.call(leg.To, peer.OpHunt, peer.Message{Payload: w}) // a site that fails has found nothing
			mu.Lock()
			defer mu.Unlock()
			found = append(found, strategy.DecodeSites(wire.NewReader(reply))...)
		})
	}
	hunting.Wait()
	return found
}

var errNoOwner = errors.New("no node of the site is answering")

// call calls the key's owner at a site, and does not wait long.
func (c courier) call(site topology.Site, op peer.Op, call peer.Message) ([]byte, error) {
	ctx, cancel := context.WithTimeout(c.ctx, c.node.probePatience())
	defer cancel()
	for _, owner := range c.node.ownersAt(site, c.key) {
		if member, known := c.node.fleet.Member(owner); known {
			return c.node.callPeer(ctx, member, op, call)
		}
	}
	return nil, errNoOwner
}

func (n *Node) answerHunt(ctx context.Context, payload []byte) ([]byte, error) {
	r := wire.NewReader(payload)
	hunt := strategy.DecodeHunt(r)
	if r.Err() != nil {
		return nil, r.Err()
	}
	var w wire.Writer
	strategy.EncodeSites(&w, n.router.Hunt(n.graph(), courier{n, ctx, hunt.Key}, hunt))
	return w, nil
}

// passOn tells other sites of an object that has come through this one, or sends it to one,
// as the strategy has decided. It does so before the object's last bytes go to its client.
func (n *Node) passOn(head *store.Head, body []byte, to keeping) {
	c := courier{n, n.tasks.Context(), head.Key()}
	var sending sync.WaitGroup
	defer sending.Wait()
	for _, site := range to.decision.Notify {
		sending.Go(func() {
			var w wire.Writer
			w.Fixed(c.key)
			w.Text(string(n.ownSite()))
			_, _ = c.call(site, peer.OpNotify, peer.Message{Payload: w}) // it saves a hop at best
		})
	}
	if site := to.decision.OfferTo; site != "" {
		if gift, good := n.wrap(head, body, to.asker); good {
			n.loans.lend(c.key, n.now())
			_, _ = c.call(site, peer.OpGive, gift) // the next request offers it again
		}
	}
}

func (n *Node) answerNotify(payload []byte) error {
	r := wire.NewReader(payload)
	if key, by := r.Fixed(), topology.Site(r.Text()); r.Err() == nil && n.graph().Has(by) {
		n.router.Notified(key, by)
	}
	return r.Err()
}
