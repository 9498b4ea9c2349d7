package rebalance

import (
	"context"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/store"
)

// Drain takes the node off the ring and hands its objects off, the most valuable first, until ctx
// ends. A second call hands off what has been stored since.
func (m *Mover) Drain(ctx context.Context) {
	m.draining.Lock()
	defer m.draining.Unlock()
	m.opts.Cluster.Drain()

	// Each pass picks up what was being fetched during the one before, and what an
	// owner that is draining too has refused.
	const passes, pause = 4, 200 * time.Millisecond
	before, failed := len(m.handedOff), false
	for range passes {
		m.awaitPeerRequests(ctx)
		left := slices.DeleteFunc(m.misplaced(), func(o *store.Object) bool { return m.handedOff[o] })
		var moved []*store.Object
		moved, failed = m.handOff(ctx, left, whenDraining, func() bool { return true })
		for _, o := range moved {
			m.handedOff[o] = true
		}
		if (len(moved) == 0 && !failed) || (failed && !tasks.Sleep(ctx, pause)) {
			break
		}
	}
	if count := len(m.handedOff) - before; count > 0 || failed {
		m.opts.Logger.Info("handed objects off", "objects", count, "complete", !failed)
	}
	for m.opts.Cluster.Tunnels() > 0 && tasks.Sleep(ctx, 10*time.Millisecond) {
	}
}

// awaitPeerRequests gives the requests of peers a moment to end. The peers repeat or resume
// those that take longer.
func (m *Mover) awaitPeerRequests(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	for m.opts.Cluster.Busy() && tasks.Sleep(ctx, 5*time.Millisecond) {
	}
}
