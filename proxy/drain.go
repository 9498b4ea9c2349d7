package proxy

import (
	"context"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/store"
)

// Drain readies the node to stop without the origin or a client noticing. It stops
// being ready, goes off the ring, and hands its objects to their new owners, the
// most valuable first, until ctx ends. It still answers requests, and takes part in
// purges, until [Node.Close] has it leave the fleet.
//
// [Node.Run] and [Node.Serve] call it themselves.
func (n *Node) Drain(ctx context.Context) {
	n.bequest.Lock()
	defer n.bequest.Unlock()
	if !n.draining.Swap(true) {
		if err := n.fleet.Drain(); err != nil {
			n.logger.Warn("peers may go on asking this node", "cause", err)
		}
	}

	// Each pass picks up what was being fetched during the one before, and what an
	// owner that is leaving too has refused.
	const passes, pause = 4, 200 * time.Millisecond
	before, failed := len(n.bequest.done), false
	for range passes {
		n.awaitPeers(ctx)
		left := slices.DeleteFunc(n.strays(), func(o *store.Object) bool { return n.bequest.done[o] })
		var moved []*store.Object
		moved, failed = n.handOver(ctx, left, urgently, func() bool { return true })
		for _, o := range moved {
			n.bequest.done[o] = true
		}
		if (len(moved) == 0 && !failed) || (failed && !tasks.Sleep(ctx, pause)) {
			break
		}
	}
	if count := len(n.bequest.done) - before; count > 0 || failed {
		n.logger.Info("handed objects over", "objects", count, "complete", !failed)
	}
	n.awaitTunnels(ctx)
}

// awaitPeers gives the requests of peers a moment to end. Those that take longer
// are made again, or resumed, by the peers.
func (n *Node) awaitPeers(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	for server := n.peerServer.Load(); server != nil && server.Busy() && tasks.Sleep(ctx, 5*time.Millisecond); {
	}
}
