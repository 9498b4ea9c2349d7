// Package strategy decides, between sites, where to look for an object and who keeps a
// copy. It does no I/O: a [Carrier] takes its messages, over sockets for a live node
// and by function calls in the simulator.
package strategy

import (
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

// Scout is a site's means of looking for one object.
type Scout interface {
	// Holds reports whether this site has the object, and MayHold whether the summary
	// of another says that it has.
	Holds() bool
	MayHold(Site) bool
	// Hunt sends hunts, all at once, and returns all that they find.
	Hunt(...Leg[Hunt]) []Site
}

// Carrier is a Scout that can also fetch the object. It keeps the object itself: a router sees only
// how that came.
type Carrier interface {
	Scout
	// Ask sends interests, all at once, and takes the first answer. It reports false if
	// each has missed or failed.
	Ask(...Leg[Interest]) (Data, bool)
	// Origin has the object fetched from the origin. No other call follows it.
	Origin()
}

// Leg is a message, and the site that it goes to. Sites in between do not see it.
type Leg[M Interest | Hunt] struct {
	To      Site
	Hops    int
	Message M
}

// Decision is what a site does with an object once it has the whole of it.
type Decision struct {
	Keep bool
	// Cost is what losing the copy would cost, relative to a gateway's losing one.
	Cost float32
	// Notify are the sites to tell of the copy; see [Router.Notified].
	Notify []Site
	// OfferTo is a site to send it to; see [Router.Offered].
	OfferTo Site
}

// Options configure a [Router]. All sites of a fleet should have the same.
type Options struct {
	Strategy cooperation.Strategy
	Notify   cooperation.Notify
	// OriginPenalty is how many hops further than the origin [cooperation.Nearest] goes.
	OriginPenalty int
	// Shield has a gateway keep what it fetches for others, under [cooperation.Nearest].
	Shield bool
	Seed   uint64
	Now    func() time.Time
}

// The tables in which a site remembers objects that it may not hold.
const (
	tableSize     = 16384
	tableLifetime = 24 * time.Hour
)

// Router is one site's part in a strategy. It is safe for concurrent use.
type Router struct {
	self   Site
	now    func() time.Time
	scheme scheme

	mu     sync.Mutex
	random *rand.Rand
}

// scheme is what sets a strategy apart.
type scheme interface {
	// find gets the object for an interest that is not a probe.
	find(v *visit) Data
	// decide is told of every object that comes through the site.
	decide(v *visit, data Data) Decision
}

// New returns the router of a site.
func New(self Site, opts Options) *Router {
	r := &Router{self: self, now: opts.Now, random: rand.New(rand.NewPCG(opts.Seed, xxhash.Sum64String(string(self))))}
	switch s := opts.Strategy; s {
	case cooperation.Middle, cooperation.ClientSide, cooperation.ServerSide, cooperation.AllCopy:
		r.scheme = neighbourhood{positionOf(s)}
	case cooperation.LCE, cooperation.LCD:
		r.scheme = positionOf(s)
	case cooperation.LTHS, cooperation.LTHM:
		r.scheme = hunting{newLocalTree(s == cooperation.LTHM, opts.Notify)}
	case cooperation.Breadcrumbs, cooperation.MultiBreadcrumbs:
		r.scheme = hunting{newBreadcrumbs(s == cooperation.MultiBreadcrumbs)}
	case cooperation.Flooding:
		r.scheme = hunting{&flooding{}}
	case cooperation.CacheRoute:
		r.scheme = newCacheRoute()
	case cooperation.ProbCH:
		r.scheme = probCH{newChance()}
	case cooperation.ProbBP:
		r.scheme = probBP{newChance()}
	case cooperation.Hash:
		r.scheme = hashed{}
	default:
		r.scheme = nearest{opts.OriginPenalty, opts.Shield}
	}
	return r
}

// offPath is the rank of a fetch that may lead anywhere.
const offPath = 2 * topology.Unreachable

// Enqueue reports whether an interest may wait for another's fetch at this site, and if so sets its
// Rank to the site's distance from the origin. An interest from another site may wait only if that
// lowers its rank. So fetches never wait for each other in a circle, whatever the sites believe about the graph.
func (r *Router) Enqueue(g *topology.Graph, in *Interest) (shares bool) {
	rank := g.ToOrigin(r.self)
	if _, detours := r.scheme.(hashed); detours && in.From == "" && g.Owner(in.Key) != r.self {
		rank = offPath
	}
	if in.Probe || (in.From != "" && rank >= in.Rank) {
		return false
	}
	in.Rank = rank
	return true
}

// Resolve looks for an object that this site does not hold. Only a probe may find nothing.
func (r *Router) Resolve(g *topology.Graph, c Carrier, in Interest) (data Data, _ Decision, found bool) {
	v := &visit{Router: r, graph: g, scout: c, carrier: c, in: in}
	if in.From == "" {
		v.in.Asker = r.self
	}
	if in.Probe {
		data, found = v.approach(v.in)
	} else {
		data, found = r.scheme.find(v), true
	}
	if !found {
		return Data{}, Decision{}, false
	}
	decision := r.scheme.decide(v, data)
	if v.hostsOrigin() { // a copy would save no hop
		decision.Keep, decision.Notify = false, nil
	}
	return data, decision, true
}

// Served is told of each interest from another site once it is answered, with the object
// or without.
func (r *Router) Served(in Interest, withObject bool) {
	switch s := r.scheme.(type) {
	case hunting:
		if withObject {
			s.forwarded(in.Key, in.From, r.now())
		}
	case probCH:
		if in.Probe && in.From == in.Asker {
			s.count(in.Key, r.now())
		}
	case probBP:
		s.count(in.Key, r.now())
	}
}

// Hunt takes a hunt further, and returns the holders that it finds.
func (r *Router) Hunt(g *topology.Graph, scout Scout, h Hunt) []Site {
	s, hunts := r.scheme.(hunting)
	v := &visit{Router: r, graph: g, scout: scout}
	if !hunts || !v.mayGoOn(h.Hops) {
		return nil
	}
	return s.hunt(v, h)
}

// Notified records a neighbour's word that it now holds key.
func (r *Router) Notified(key uint64, by Site) {
	s, _ := r.scheme.(hunting)
	if tree, listens := s.hunter.(*localTree); listens {
		tree.notified.Update(key, r.now(), moveToEnd(by))
	}
}

// Offered decides about a copy that has been fetched for a client at asker.
func (r *Router) Offered(g *topology.Graph, key uint64, asker Site) Decision {
	s, takes := r.scheme.(probCH)
	return Decision{Keep: takes && g.ToOrigin(r.self) > 0 && s.wins(r, g, key, asker), Cost: float32(g.ToOrigin(r.self))}
}

func (r *Router) roll() float64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.random.Float64()
}
