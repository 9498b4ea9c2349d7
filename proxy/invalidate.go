package proxy

import (
	"context"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/message"
	routing "github.com/cairnproxy/cairn/internal/route"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// invalidate purges what a successful unsafe request may have changed (RFC 9111,
// 4.4). It is done before the client is answered, so that the client's next read,
// at whichever node, sees its write.
func (n *Node) invalidate(q *query, response message.Header) {
	ctx := n.tasks.Context() // the origin has changed, whether or not the client stays
	for _, resource := range changedBy(q, response) {
		if n.mayBeCached(ctx, store.Key(resource)) {
			n.broadcast(ctx, purge.Rule{Kind: purge.URL, Value: string(resource)})
		}
	}
}

// mayBeCached asks a key's owner at each site. Most unsafe requests are for URLs that were
// never cached, and cost the fleet no purge.
func (n *Node) mayBeCached(ctx context.Context, key uint64) bool {
	// While a peer is down, others hold objects in its place without its knowing. And one that
	// is cut off, or has a disk, may come back with any object.
	mayReturn := func(m cooperation.Member) bool {
		return m.Status == cooperation.Failed || (m.Status == cooperation.Left && m.Persistent)
	}
	if len(n.peers.Down()) > 0 || n.holds(key) || slices.ContainsFunc(n.fleet.Members(), mayReturn) {
		return true
	}
	var cached atomic.Bool
	var asking sync.WaitGroup
	for _, site := range n.graph().Sites() {
		owner, known := n.fleet.Member(n.fleet.Ring(string(site)).Owner(key))
		if !known || owner.Name == n.Name() {
			if !known || n.mayBeAlive(key) {
				cached.Store(true)
			}
			continue
		}
		asking.Go(func() {
			var w wire.Writer
			w.Fixed(key)
			if reply, err := n.callPeer(ctx, owner, peer.OpInvalidate, peer.Message{Payload: w}); err != nil || wire.NewReader(reply).Bool() {
				cached.Store(true)
			}
		})
	}
	asking.Wait()
	return cached.Load()
}

// mayBeAlive reports whether any node of this site may have an object that this node owns,
// or another site may have had it from here lately.
func (n *Node) mayBeAlive(key uint64) bool {
	// A fetch stores before it ends, so it shows in one of the first two.
	alive := n.loans.outstanding(key, n.now()) || n.holds(key)
	for range n.fleet.Holders(key) {
		alive = true
	}
	return alive
}

func (n *Node) holds(key uint64) bool {
	for range n.store.Variants(key) {
		return true
	}
	return false
}

// changedBy returns the request's resource, and those of the same host that the
// response points to.
func changedBy(q *query, response message.Header) []naming.Name {
	resources := []naming.Name{q.name.Resource()}
	base, err := url.Parse(q.name.URL())
	if err != nil {
		return resources
	}
	for _, reference := range response.Only("Location", "Content-Location").All() {
		target, err := base.Parse(reference)
		if err != nil {
			continue
		}
		if target.Host == q.Host {
			target.Host = base.Host
		}
		name, err := naming.FromURL(routing.Target(&q.route.rules.Query, target.String()))
		if err == nil && name.Host() == base.Host && !slices.Contains(resources, name.Resource()) {
			resources = append(resources, name.Resource())
		}
	}
	return resources
}
