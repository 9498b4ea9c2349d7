package cluster

import (
	"context"
	"math/rand/v2"
	"net"
	"slices"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
)

// Relay returns the dialer for requests that go straight to the origin, such as a POST. At a site that
// is not a gateway, it opens a tunnel through a site that is one.
func (c *Cluster) Relay() origin.Relay { return relay{c} }

type relay struct{ *Cluster }

func (r relay) Dial(ctx context.Context, to origin.Address) net.Conn {
	graph := r.Graph()
	if graph.ToOrigin(r.Site()) == 1 {
		return nil
	}
	for _, site := range graph.Gateways(r.Site()) {
		for _, name := range r.Owners(site, rand.Uint64()) {
			member, _ := r.fleet.Member(name)
			if conn, err := r.client.Tunnel(ctx, TargetOf(member), peer.OpDial, []byte(to.String())); err == nil {
				return conn
			}
		}
	}
	return nil
}

// Closing reports whether a node of another site is draining, and so waits for its tunnels to end.
func (r relay) Closing() bool {
	return r.Graph().ToOrigin(r.Site()) > 1 && slices.ContainsFunc(r.LivePeers(), func(m cooperation.Member) bool {
		return m.Draining && m.Site != string(r.Site())
	})
}
