//go:build linux

package main

import (
	"context"
	"errors"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
)

// partition cuts the fleet in two until each half holds every object, and heals it.
func partition(ctx context.Context, r *rig) ([]figure, error) {
	links, ok := r.network.(*bridge)
	if !ok {
		return nil, errors.New("only a bridge can be cut")
	}
	nodes, began := r.cluster.all(), time.Now()
	left, right := nodes[:len(nodes)/2], nodes[len(nodes)/2:]
	times, err := r.client.timed(func() error {
		if err := links.cut(len(left)); err != nil {
			return err
		}
		return errors.Join(r.serveApart(ctx, left, right), r.serveApart(ctx, right, left))
	})
	if err != nil {
		return nil, err
	}
	copies, err := storedObjects(ctx, nodes)
	if err != nil {
		return nil, err
	}
	outlaw, err := r.purgeMissedBy(ctx, left[0], right, 0)
	if err != nil {
		return nil, err
	}

	if err := links.heal(len(left)); err != nil {
		return nil, err
	}
	healed := time.Now()
	caughtUp, err := r.untilCurrent(ctx, right, r.catalogue.group(0))
	if err != nil {
		return nil, err
	}
	outlaw()
	r.getAll(ctx)
	if _, err := untilStored(ctx, nodes, r.catalogue.objects); err != nil {
		return nil, err
	}
	merged := time.Since(healed)

	// With as many copies as objects, one held twice would mean another not held at all.
	fetches := r.catalogue.fetches.Load()
	r.getAll(ctx)
	return []figure{
		note("cut for %v with %d copies of %d objects", rounded(healed.Sub(began)), copies, r.catalogue.objects),
		note("longest request %v", rounded(times.longest())),
		within("purge crossed in", caughtUp, catchUpTime),
		note("one copy each in %v", rounded(merged)),
		exactly("objects missing", int(r.catalogue.fetches.Load()-fetches), 0),
	}, nil
}

func (r *rig) serveApart(ctx context.Context, half, others []*node) error {
	if _, err := untilListed(ctx, half, others, cooperation.Failed); err != nil {
		return err
	}
	r.client.getAll(ctx, r.catalogue, func() *node { return half[0] })
	return nil
}
