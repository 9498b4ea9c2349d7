package cache

import (
	"context"
	"errors"
	"slices"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// IsHeld reports whether some node has an object of any of the resources. It asks their owners, and
// the nodes whose summaries list them. It returns nil if none has said yes and one has not
// answered.
func (c *Cache) IsHeld(ctx context.Context, resources []naming.Name) *bool {
	type question struct {
		member cooperation.Member
		key    uint64
	}
	var questions []question
	fleet, peers, unsure := c.opts.Cluster.Fleet(), c.opts.Cluster.LivePeers(), false
	for _, resource := range resources {
		key := store.Key(resource)
		if c.holds(key) {
			return new(true)
		}
		for _, m := range peers {
			switch {
			case fleet.Ring(m.Site).Owner(key) != m.Name && !fleet.MayHold(m.Name, key):
			case c.opts.Cluster.IsDown(m.Name):
				unsure = true
			default:
				questions = append(questions, question{m, key})
			}
		}
	}

	ctx, cancel := context.WithTimeout(ctx, cluster.ProbeTimeout)
	defer cancel()
	answers := tasks.FanOut(questions, func(q question) error {
		var w wire.Writer
		w.Fixed(q.key)
		w.Bool(true)
		_, err := c.opts.Cluster.Call(ctx, q.member, peer.OpHolds, peer.Message{Payload: w})
		return err
	})
	switch {
	case slices.Contains(answers, nil):
		return new(true)
	case unsure || slices.ContainsFunc(answers, isPeerFailure):
		return nil
	}
	return new(false)
}

// holds reports whether the store has an object with the key that has not been purged. Unlike
// [store.Store.Has], it may read the disk to find out.
func (c *Cache) holds(key uint64) bool {
	for range c.opts.Store.Variants(key) {
		return true
	}
	return false
}

// ServeHolds answers [peer.OpHolds]. The payload is a list of keys. One more byte after them asks
// for the exact check, which may read the disk.
func (c *Cache) ServeHolds(payload []byte) error {
	r, has := wire.NewReader(payload), c.opts.Store.Has
	if len(payload)%8 == 1 {
		has = c.holds
	}
	for range len(payload) / 8 {
		if !has(r.Fixed()) {
			return errors.New("the node lacks one of them")
		}
	}
	return nil
}
