package invalidation

import (
	"context"
	"slices"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// Invalidate purges a resource that an unsafe request may have changed (RFC 9111, 4.4). Most
// such requests are for URLs that were never cached, and cost the fleet no purge.
func (p *Purger) Invalidate(resource naming.Name) {
	ctx := p.opts.Tasks.Context() // the origin has changed, whether or not the client stays
	if p.mayBeInFleet(ctx, store.Key(resource)) {
		p.Broadcast(ctx, purge.Rule{Kind: purge.URL, Value: string(resource)})
	}
}

// mayBeInFleet asks the key's owner at each site.
func (p *Purger) mayBeInFleet(ctx context.Context, key uint64) bool {
	// While a peer is down, others hold objects in its place without its knowing. And one that
	// is cut off, or has a disk, may come back with any object.
	mayReturn := func(m cooperation.Member) bool {
		return m.Status == cooperation.Failed || (m.Status == cooperation.Left && m.Persistent)
	}
	fleet := p.cluster.Fleet()
	if len(p.cluster.Down()) > 0 || p.holds(key) || slices.ContainsFunc(fleet.Members(), mayReturn) {
		return true
	}
	var owners []cooperation.Member
	for _, site := range p.cluster.Graph().Sites() {
		switch owner, known := fleet.Member(fleet.Ring(string(site)).Owner(key)); {
		case !known:
			return true
		case owner.Name != p.cluster.Name():
			owners = append(owners, owner)
		case p.mayBeInSite(key):
			return true
		}
	}
	var question wire.Writer
	question.Fixed(key)
	return slices.ContainsFunc(p.cluster.CallAll(ctx, owners, peer.OpInvalidate, question), func(r cluster.Reply) bool {
		return r.Err != nil || wire.NewReader(r.Payload).Bool()
	})
}

// ServeInvalidate answers [peer.OpInvalidate].
func (p *Purger) ServeInvalidate(payload []byte) []byte {
	var reply wire.Writer
	reply.Bool(p.mayBeInSite(wire.NewReader(payload).Fixed()))
	return reply
}

// mayBeInSite reports whether any node of this site may have an object that this node owns,
// or another site may have had it from here lately.
func (p *Purger) mayBeInSite(key uint64) bool {
	// A fetch stores its object before it ends, so in this order one of the two sees it.
	if p.leases.outstanding(key, p.opts.Now()) || p.holds(key) {
		return true
	}
	for range p.cluster.Fleet().Holders(key) {
		return true
	}
	return false
}

func (p *Purger) holds(key uint64) bool {
	for range p.opts.Store.Variants(key) {
		return true
	}
	return false
}
