package proxy

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
)

// relay is the [origin.Relay] of a node. What does not go from cache to cache, such as a
// POST, leaves a site that is no gateway through a tunnel to one that is.
type relay struct{ node *Node }

func (r relay) Dial(ctx context.Context, to origin.Address) net.Conn {
	n, graph := r.node, r.node.graph()
	if graph.ToOrigin(n.ownSite()) == 1 {
		return nil
	}
	for _, site := range graph.Gateways(n.ownSite()) {
		for _, name := range n.ownersAt(site, rand.Uint64()) {
			member, _ := n.fleet.Member(name)
			if conn, err := n.peers.Tunnel(ctx, targetOf(member), peer.OpDial, []byte(to.String())); err == nil {
				return conn
			}
		}
	}
	return nil
}

// Closing reports whether another site's node is stopping, which waits for its tunnels to end.
func (r relay) Closing() bool {
	n := r.node
	return n.graph().ToOrigin(n.ownSite()) > 1 && slices.ContainsFunc(n.livePeers(), func(m cooperation.Member) bool {
		return m.Draining && m.Site != string(n.ownSite())
	})
}

// answerDial connects a peer to one of this node's own origins, and to nothing else.
func (n *Node) answerDial(ctx context.Context, address string) (net.Conn, error) {
	for _, r := range n.routes.Load().all {
		for _, known := range r.addresses {
			if known.String() == address {
				return origin.Dial(ctx, known, r.rules.ConnectTimeout, n.cfg.StallTimeout)
			}
		}
	}
	return nil, errors.New("that is not one of its origins")
}

func (n *Node) tunnels() int64 {
	if server := n.peerServer.Load(); server != nil {
		return server.Tunnels()
	}
	return 0
}

func (n *Node) awaitTunnels(ctx context.Context) {
	for n.tunnels() > 0 && tasks.Sleep(ctx, 10*time.Millisecond) {
	}
}
