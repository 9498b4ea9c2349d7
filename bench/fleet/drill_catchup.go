//go:build linux

package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

const catchUpTime = 5 * time.Second

// purgeMissedBy updates and purges a group of objects, and fails unless the reply
// names every absent node.
func (r *rig) purgeMissedBy(ctx context.Context, issuer *node, absent []*node, group int) (outlaw func(), err error) {
	outlaw = r.catalogue.update(r.catalogue.group(group)...)
	pending, err := issuer.api.purge(ctx, admin.Purge{Tag: r.catalogue.groupTag(group)})
	if err != nil {
		return nil, err
	}
	for _, n := range absent {
		if !slices.Contains(pending, n.name) {
			return nil, fmt.Errorf("%s cannot have heard of a purge, but only %v are pending", n.name, pending)
		}
	}
	return outlaw, nil
}

// purgeWhileFrozen has a node sleep through a purge whose issuer then dies.
func purgeWhileFrozen(untilFailed bool) func(context.Context, *rig) ([]figure, error) {
	return func(ctx context.Context, r *rig) ([]figure, error) {
		nodes := r.cluster.all()
		frozen, issuer, began := nodes[:1], nodes[1], time.Now()
		r.client.getAll(ctx, r.catalogue, func() *node { return frozen[0] })
		if err := frozen[0].freeze(); err != nil {
			return nil, err
		}
		if untilFailed {
			if _, err := untilListed(ctx, nodes[1:], frozen, cooperation.Failed); err != nil {
				return nil, err
			}
		}
		// The first purge may wait in the frozen node's socket. It opens the issuer's
		// breaker, so the second can only come from a third node.
		if _, err := r.purgeMissedBy(ctx, issuer, frozen, 0); err != nil {
			return nil, err
		}
		outlaw, err := r.purgeMissedBy(ctx, issuer, frozen, 1)
		if err != nil {
			return nil, err
		}
		if err := issuer.kill(); err != nil {
			return nil, err
		}

		away := time.Since(began)
		if err := frozen[0].thaw(); err != nil {
			return nil, err
		}
		caughtUp, err := r.untilCurrent(ctx, frozen, r.catalogue.group(1))
		if err != nil {
			return nil, err
		}
		outlaw()
		return []figure{within("caught up in", caughtUp, catchUpTime), note("frozen for %v", rounded(away))}, pause(ctx, time.Second)
	}
}
