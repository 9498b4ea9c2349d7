package scenario

import (
	"context"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"

	"github.com/cairnproxy/cairn/internal/fleet/peer"
)

// Network stands between the nodes' peer ports. Gossip passes untouched.
type Network struct {
	mu     sync.Mutex
	silent func(from, to string) bool
	loss   float64
	random *rand.Rand
}

// Silence makes a node's peer traffic vanish, both ways, as if it were frozen.
func (n *Network) Silence(node *Node) {
	n.Cut(func(from, to string) bool { return from == node.Name() || to == node.Name() })
}

// Cut makes the traffic vanish on the connections that silent picks.
func (n *Network) Cut(silent func(from, to string) bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.silent = silent
}

// Lose has a share of all writes break their connection halfway.
func (n *Network) Lose(share float64, seed uint64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.loss, n.random = share, rand.New(rand.NewPCG(seed, 0))
}

// Heal ends all faults. Connections that have lost bytes stay lost.
func (n *Network) Heal() {
	n.Cut(nil)
	n.Lose(0, 0)
}

func (n *Network) isSilent(from, to string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.silent != nil && n.silent(from, to)
}

func (n *Network) loses() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.loss > 0 && n.random.Float64() < n.loss
}

func (n *Network) dialer(from string) peer.Dial {
	return func(ctx context.Context, to peer.Target) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", to.Addr.String())
		if err != nil {
			return nil, err
		}
		return &faultyConn{Conn: conn, network: n, from: from, to: to.Name}, nil
	}
}

type faultyConn struct {
	net.Conn
	network  *Network
	from, to string
	lost     atomic.Bool
}

func (c *faultyConn) isLost() bool {
	if c.network.isSilent(c.from, c.to) {
		c.lost.Store(true)
	}
	return c.lost.Load()
}

func (c *faultyConn) Read(p []byte) (int, error) {
	for {
		if n, err := c.Conn.Read(p); err != nil || !c.isLost() {
			return n, err
		}
	}
}

func (c *faultyConn) Write(p []byte) (int, error) {
	switch {
	case c.isLost():
		return len(p), nil
	case c.network.loses():
		_, _ = c.Conn.Write(p[:len(p)/2])
		return len(p), c.Close()
	}
	return c.Conn.Write(p)
}
