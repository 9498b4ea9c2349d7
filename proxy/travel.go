package proxy

import (
	"cmp"
	"context"
	"errors"

	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
	"github.com/cairnproxy/cairn/internal/store"
)

// travel has the strategy get an object that this site lacks, from another or from the origin.
func (n *Node) travel(ctx context.Context, q *query, held *store.Object) outcome {
	graph := n.graph()
	t := &traveller{courier: courier{n, ctx, q.key}, query: q, held: held}
	interest := q.interest
	interest.Rank = q.rank
	data, decision, found := n.router.Resolve(graph, t, interest)
	if !found {
		return outcome{answer: notCached.answer()}
	}
	if t.result.detour == fetchHere {
		// A gateway cannot reach the origin. Were every site on the way back to try the
		// others, the attempts would multiply.
		if t.result.detour = noDetour; q.interest.From == "" {
			t.Origin()
		}
	}
	if len(graph.Sites()) > 1 {
		t.result.site, t.result.hops = data.Source, data.Hops
	}
	t.result.decision = &decision
	return t.result
}

// traveller is the [strategy.Carrier] of a query. It keeps the answer that the strategy takes.
type traveller struct {
	courier
	query  *query
	held   *store.Object
	result outcome
}

func (t *traveller) Origin() {
	if t.query.rules.OnlyIfCached() {
		t.result = outcome{answer: notCached.answer()}
	} else {
		t.result = outcome{answer: t.node.fetchOrigin(t.ctx, t.query, t.held)}
	}
}

func (t *traveller) Ask(legs ...strategy.Leg[strategy.Interest]) (strategy.Data, bool) {
	var result *outcome
	if len(legs) == 1 {
		result = t.ask(t.ctx, legs[0])
	} else {
		result = t.race(legs)
	}
	if result == nil {
		return strategy.Data{}, false
	}
	t.result = *result
	return strategy.Data{Source: result.site, FromOrigin: result.source == fromOrigin, Hops: result.hops}, true
}

// race sends legs at once, takes the first answer, and calls the others off.
func (t *traveller) race(legs []strategy.Leg[strategy.Interest]) (first *outcome) {
	type arrival struct {
		leg    int
		result *outcome
	}
	arrivals, cancels := make(chan arrival, len(legs)), make([]func(), len(legs))
	for i, leg := range legs {
		ctx, cancel := context.WithCancel(t.ctx) // the winner's ends with the fetch
		cancels[i] = cancel
		if !t.node.spawn(func(context.Context) {
			came := arrival{leg: i}
			defer func() { arrivals <- came }()
			came.result = t.ask(ctx, leg)
		}) {
			arrivals <- arrival{leg: i}
		}
	}
	for range legs {
		switch came := <-arrivals; {
		case came.result == nil:
		case first != nil:
			came.result.Close()
		default:
			first, cancels[came.leg] = came.result, func() {}
			for _, cancel := range cancels {
				cancel()
			}
		}
	}
	return first
}

// ask sends an interest to its object's owner at a site, or to a stand-in. It returns nil
// if they fail, or if a probe misses.
func (t *traveller) ask(ctx context.Context, leg strategy.Leg[strategy.Interest]) *outcome {
	n, q, probe := t.node, t.query, leg.Message.Probe
	errand := errand{asker: q.asker, interest: leg.Message, held: t.held}
	if probe {
		errand.asker = byProbe
	}
	for _, owner := range n.ownersAt(leg.To, q.key) {
		result, err := n.get(ctx, q, owner, errand)
		if errors.Is(err, errPurged) { // it has heard now
			result, err = n.get(ctx, q, owner, errand)
		}
		if ctx.Err() != nil {
			result.Close()
			return nil
		}
		if err != nil || result.detour == peerFailed {
			n.counters.peerFailures.Inc()
			continue
		}
		if probe && !n.counters.probed(bySite, result.shareable()) {
			result.Close()
			return nil
		}
		n.noteUnshareable(q, &result)
		if result.source.isHit() {
			result.source = fromSite
		}
		result.peer, result.site, result.hops = cmp.Or(result.peer, owner), cmp.Or(result.site, leg.To), result.hops+leg.Hops
		return &result
	}
	return nil
}

// askerOf returns the site at which a client asked.
func (n *Node) askerOf(q *query) topology.Site { return cmp.Or(q.interest.Asker, n.ownSite()) }
