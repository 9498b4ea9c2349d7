package sim

import (
	"cmp"
	"maps"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

// site is one cache of objects that are all of one size.
type site struct {
	name    topology.Site
	network *Network
	router  *strategy.Router
	objects map[uint64]*eviction.Entry[uint64]
	evictor *eviction.Evictor[uint64]
	load    Load

	summary *cooperation.Summary // nil if it has no readers
	mirror  cooperation.Mirror   // what they have of it
	readers int64
}

func (s *site) serve(in strategy.Interest) (data strategy.Data, found bool) {
	if in.From != "" {
		defer func() { s.router.Served(in, found) }()
	}
	s.load.Lookups++
	if entry := s.objects[in.Key]; entry != nil {
		s.load.Hits++
		s.evictor.Touch(entry)
		return strategy.Data{Source: s.name}, true
	}

	n := s.network
	data, decision, found := s.router.Resolve(n.graphOf(in.Key), carrier{s, in.Key}, in)
	s.keep(in.Key, decision)
	for _, neighbour := range decision.Notify {
		n.HuntingHops++
		n.Messages++
		n.sites[neighbour].router.Notified(in.Key, s.name)
	}
	if to := n.sites[decision.OfferTo]; to != nil {
		n.Messages += int64(n.opts.Graph.Distance(s.name, to.name))
		to.keep(in.Key, to.router.Offered(n.graphOf(in.Key), in.Key, cmp.Or(in.Asker, s.name)))
	}
	return data, found
}

func (s *site) keep(key uint64, decision strategy.Decision) {
	if !decision.Keep || s.objects[key] != nil {
		return
	}
	entry := &eviction.Entry[uint64]{Value: key, Key: key, Size: 1, Cost: decision.Cost}
	s.objects[key] = entry
	if s.summary != nil {
		s.summary.Add(key)
	}
	s.evictor.Add(entry)
}

func (s *site) drop(key uint64) {
	delete(s.objects, key)
	if s.summary != nil {
		s.summary.Remove(key)
	}
}

// sendSummary sends the changes down a tree of the readers, and so over one link for each.
func (s *site) sendSummary() {
	if s.summary == nil {
		return
	}
	s.summary.Fit(maps.Keys(s.objects))
	if size := int64(s.mirror.Follow(s.summary)); size > 0 {
		s.network.Messages += s.readers
		s.network.SummaryBytes += s.readers * size
	}
}

// carrier takes a site's messages about one object, and counts them.
type carrier struct {
	*site
	key uint64
}

func (c carrier) Holds() bool { return c.objects[c.key] != nil }

func (c carrier) MayHold(other topology.Site) bool {
	return c.network.sites[other].mirror.MayHold(c.key)
}

// Ask takes the answer with the shortest way for the first.
func (c carrier) Ask(legs ...strategy.Leg[strategy.Interest]) (first strategy.Data, answered bool) {
	for _, leg := range legs {
		c.count(leg.Hops, !leg.Message.Acknowledges)
		data, found := c.network.sites[leg.To].serve(leg.Message)
		data.Hops += leg.Hops
		if found && (!answered || data.Hops < first.Hops) {
			first, answered = data, true
		}
	}
	return first, answered
}

func (c carrier) Hunt(legs ...strategy.Leg[strategy.Hunt]) (found []topology.Site) {
	for _, leg := range legs {
		c.count(leg.Hops, true)
		to := c.network.sites[leg.To]
		found = append(found, to.router.Hunt(c.network.graphOf(c.key), carrier{to, c.key}, leg.Message)...)
	}
	return found
}

func (c carrier) Origin() {
	c.network.Origin++
	c.load.Origin++
	c.count(c.network.opts.Graph.OriginHops(), true)
}

// count counts a message and its reply.
func (c carrier) count(hops int, hunting bool) {
	c.network.Messages += 2 * int64(hops)
	if hunting {
		c.network.HuntingHops += int64(hops)
	}
}
