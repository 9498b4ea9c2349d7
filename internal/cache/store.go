package cache

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/invalidation"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// storeAs is what a node does with an object that passes through it.
type storeAs uint8

const (
	notAtAll  storeAs = iota
	asHotCopy         // on lease from its owner, if it is often asked for here
	asOwned           // for as long as the evictor likes
)

// storePlan is what is to become of an object once it is whole.
type storePlan struct {
	as       storeAs
	replaces *store.Object
	name     naming.Name // without the alias
	alias    string
	leaseEnd time.Time // for a hot copy
	decision strategy.Decision
	asker    topology.Site // where the client is
}

// store keeps what the leader has fetched, and wakes its followers. A shareable body is read
// into a buffer at the origin's pace. Any other goes at its client's, and ends when that leaves.
func (c *Cache) store(a *attempt) outcome {
	l, r := a.leader, &a.result
	l.detach()
	if r.Head != nil && r.Head.Segmented > 0 { // its segments are named after it
		r.Head = withoutAlias(r.Head, nil, a.alias)
	}
	c.afterFetch(a)
	plan := c.planFor(a)
	r.LeftToOwner = a.owner != "" && a.mode == pass

	if r.Stream == nil {
		if r.Shareable() {
			c.keep(r.Head, r.Bytes, plan)
		}
		a.endFetch(*r)
		return received
	}
	wanted := plan.as != notAtAll || l.flight != nil || plan.decision.OfferTo != ""
	if !r.Shareable() || !wanted || !c.fill(l, r, plan) {
		detach := context.AfterFunc(a.Client.Sending(), l.cancel)
		r.Stream = message.OnClose(r.Stream, func() {
			detach()
			l.cancel()
		})
		l.flight.End()
	}
	a.wakeFollowers(*r)
	return received
}

// afterFetch marks the name hit-for-miss if the response cannot be shared, and removes the
// stored object that such a response supersedes. It runs before any other request sees the result.
func (c *Cache) afterFetch(a *attempt) {
	switch r := &a.result; {
	case r.Head != nil && !a.fromPeer && a.retries < maxRetries && r.Head.ApplyPurges(c.opts.Purges) == nil:
		// The object was purged on its way. A peer sees that for itself. After maxRetries it is served,
		// or a URL that keeps changing might never be: but only to this client, which asked
		// before the purge, and it is not stored.
		r.Close()
		*r = result{retry: retryLookAgain}
	case c.canServeStaleOnError(a):
		// However cacheable the error says it is, it must not replace a good copy.
		r.Uncacheable = httpcache.OriginError
	case r.hasResponse():
		c.hitForMiss.record(a.Query, a.mode, &r.Response, c.opts.Now())
		if a.refused && r.Status < http.StatusBadRequest && !r.Shareable() {
			c.hitForMiss.noteChanges(a.Query, refused, c.opts.Now())
		}
		c.withdraw(a, &r.Response)
	}
}

func (c *Cache) planFor(a *attempt) storePlan {
	if a.result.AlreadyStored {
		return storePlan{}
	}
	plan := storePlan{as: asOwned, replaces: a.stored, name: a.bareName(), alias: a.alias, leaseEnd: a.now.Add(invalidation.LeaseTime), asker: cmp.Or(a.interest.Asker, c.opts.Cluster.Site())}
	decision := a.result.decision
	if decision != nil {
		plan.decision = *decision
	}
	switch {
	case a.owner != "" && a.mode == pass: // the next request will go through the owner
		plan.as = notAtAll
	case a.owner != "":
		plan.as = asHotCopy
	case decision != nil && !decision.Keep && a.stored == nil:
		plan.as = notAtAll
	}
	return plan
}

// keep carries out a plan for a whole object.
func (c *Cache) keep(head *store.Head, body []byte, plan storePlan) {
	switch {
	case plan.as == asOwned:
		valued := *withoutAlias(head, body, plan.alias)
		valued.Remoteness = cmp.Or(plan.decision.Cost, head.Remoteness)
		c.opts.Advisor.Stored(plan.name, &valued, body, c.opts.Now())
		c.opts.Store.Put(&valued, body)
		if c.opts.Cluster.Fleet().Owner(head.Key()) != c.opts.Cluster.Name() {
			c.opts.OnMisplaced()
		}
	case plan.as == asHotCopy && head.Freshness.Fresh(c.opts.Now()):
		c.opts.Store.OfferHotCopy(head, body, plan.leaseEnd)
	}
	if plan.replaces != nil {
		c.opts.Store.Remove(plan.replaces)
	}
	c.tellSites(head, body, plan)
}
