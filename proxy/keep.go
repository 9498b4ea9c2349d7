package proxy

import (
	"cmp"
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
	"github.com/cairnproxy/cairn/internal/store"
)

// keep is what a node does with an object as it passes through.
type keep uint8

const (
	keepNothing keep = iota
	keepIfHot        // as a spare copy, if it is often asked for here
	keepAlways       // in the content store, for as long as the evictor likes
)

// keeping is what is to become of an object once it is whole.
type keeping struct {
	how      keep
	replaces *store.Object
	lease    time.Time // for a hot copy
	decision strategy.Decision
	asker    topology.Site
}

// keepingOf returns what becomes of the object that a query began to fetch at a time.
func (n *Node) keepingOf(q *query, owner string, held *store.Object, decision *strategy.Decision, began time.Time) keeping {
	to := keeping{how: keepAlways, replaces: held, lease: began.Add(leaseTime), asker: n.askerOf(q)}
	if decision != nil {
		to.decision = *decision
	}
	switch {
	case owner != "" && q.sharing == direct: // the next request will go through the owner
		to.how = keepNothing
	case owner != "":
		to.how = keepIfHot
	case decision != nil && !decision.Keep && held == nil:
		to.how = keepNothing
	}
	return to
}

func (n *Node) keep(head *store.Head, body []byte, to keeping) {
	switch {
	case to.how == keepAlways:
		valued := *head
		valued.Remoteness = cmp.Or(to.decision.Cost, head.Remoteness)
		n.store.Put(&valued, body)
		if n.fleet.Owner(head.Key()) != n.Name() {
			n.rebalancer.noteStray()
		}
	case to.how == keepIfHot && head.Freshness.Fresh(n.now()):
		n.store.Offer(head, body, to.lease)
	}
	if to.replaces != nil {
		n.store.Remove(to.replaces)
	}
	n.passOn(head, body, to)
}
