package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// ProbeTimeout bounds a call that a healthy peer answers from memory.
const ProbeTimeout = time.Second

// ProbeCallTimeout is ProbeTimeout plus the time that it takes to notice that a peer does not answer.
func (c *Cluster) ProbeCallTimeout() time.Duration { return ProbeTimeout + c.opts.PeerTimeout }

// TargetOf returns the peer port of a member.
func TargetOf(m cooperation.Member) peer.Target { return peer.Target{Name: m.Name, Addr: m.Peer} }

// Open makes a call whose reply may have a body. The caller must close that, and ctx governs it.
func (c *Cluster) Open(ctx context.Context, to cooperation.Member, op peer.Op, call peer.Message, interim message.Interim) (peer.Message, error) {
	return c.client.Call(ctx, TargetOf(to), op, call, interim)
}

// Call makes a call whose reply is only a payload.
func (c *Cluster) Call(ctx context.Context, to cooperation.Member, op peer.Op, call peer.Message) ([]byte, error) {
	reply, err := c.Open(ctx, to, op, call, nil)
	if reply.Stream != nil {
		_ = reply.Stream.Close() // the body is not needed
	}
	return reply.Payload, err
}

// Reply is one member's answer to [Cluster.CallAll].
type Reply struct {
	From    string
	Payload []byte
	Err     error
}

// CallAll makes the same call to several members at once.
func (c *Cluster) CallAll(ctx context.Context, to []cooperation.Member, op peer.Op, payload []byte) []Reply {
	return tasks.FanOut(to, func(m cooperation.Member) Reply {
		reply, err := c.Call(ctx, m, op, peer.Message{Payload: payload})
		return Reply{m.Name, reply, err}
	})
}

var errNoOwner = errors.New("no node of the site is answering")

// CallOwner calls the first owner of key at a site that is not down, and waits for at most
// [Cluster.ProbeCallTimeout].
func (c *Cluster) CallOwner(ctx context.Context, site topology.Site, key uint64, op peer.Op, call peer.Message) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, c.ProbeCallTimeout())
	defer cancel()
	for _, owner := range c.Owners(site, key) {
		if member, known := c.fleet.Member(owner); known {
			return c.Call(ctx, member, op, call)
		}
	}
	return nil, errNoOwner
}

func (c *Cluster) pullSummary(ctx context.Context, from cooperation.Member, request []byte) ([]byte, error) {
	return c.Call(ctx, from, peer.OpSummary, peer.Message{Payload: request})
}

// Refuses reports whether a member's peer port refuses connections.
func (c *Cluster) Refuses(ctx context.Context, m cooperation.Member) bool {
	ctx, cancel := context.WithTimeout(ctx, ProbeTimeout)
	defer cancel()
	return c.client.Refuses(ctx, TargetOf(m))
}

// Busy reports whether a peer's call is being answered.
func (c *Cluster) Busy() bool {
	server := c.server.Load()
	return server != nil && server.Busy()
}

// Tunnels returns the number of connections to origins that this node holds for other sites.
func (c *Cluster) Tunnels() int64 {
	if server := c.server.Load(); server != nil {
		return server.Tunnels()
	}
	return 0
}
