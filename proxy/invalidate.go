package proxy

import (
	"context"
	"net/url"
	"slices"

	"github.com/cairnproxy/cairn/internal/message"
	"github.com/cairnproxy/cairn/internal/peer"
	"github.com/cairnproxy/cairn/internal/purge"
	"github.com/cairnproxy/cairn/internal/routing"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// invalidate purges what a successful unsafe request may have changed (RFC 9111,
// 4.4). It is done before the client is answered, so that the client's next read,
// at whichever node, sees its write.
func (n *Node) invalidate(q *query, response message.Header) {
	ctx := n.tasks.Context() // the origin has changed, whether or not the client stays
	for _, resource := range changedBy(q, response) {
		key := store.Key(resource)
		owner, known := n.fleet.Member(n.fleet.Owner(key))
		switch {
		case owner.Name == n.Name():
			n.invalidateAsOwner(ctx, resource)
			continue
		// While a peer is down, others hold objects in its place without its knowing.
		case known && len(n.peers.Down()) == 0 && !n.holds(key):
			if _, err := n.callPeer(ctx, owner, peer.OpInvalidate, peer.Message{Payload: []byte(resource)}); err == nil {
				continue
			}
		}
		n.broadcast(ctx, purge.Rule{Kind: purge.URL, Value: string(resource)})
	}
}

// invalidateAsOwner purges a resource if any node may have it. Most unsafe requests
// are for URLs that were never cached, and cost the fleet nothing.
func (n *Node) invalidateAsOwner(ctx context.Context, resource naming.Name) {
	key := store.Key(resource)
	// A fetch stores before it ends, so it shows in one of the first two.
	alive := n.loans.outstanding(key, n.now()) || n.holds(key)
	for range n.fleet.Holders(key) {
		alive = true
	}
	if alive {
		n.broadcast(ctx, purge.Rule{Kind: purge.URL, Value: string(resource)})
	}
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
