//go:build linux

package main

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"
)

// grow doubles the fleet.
func grow(ctx context.Context, r *rig) ([]figure, error) {
	began := time.Now()
	if err := r.cluster.add(ctx, len(r.cluster.all())); err != nil {
		return nil, err
	}
	ready := time.Since(began)
	r.getAll(ctx) // before the sweep has moved anything
	if _, err := untilStored(ctx, r.cluster.all(), r.catalogue.objects); err != nil {
		return nil, err
	}
	settled := time.Since(began)
	return []figure{r.refetched(ctx, 1), note("ready in %v", rounded(ready)), note("one copy each in %v", rounded(settled))}, nil
}

// shrink stops half the fleet at once, so that each finds some of its new owners leaving too.
func shrink(ctx context.Context, r *rig) ([]figure, error) {
	nodes, began := r.cluster.all(), time.Now()
	var stopping errgroup.Group
	for _, n := range nodes[len(nodes)/2:] {
		stopping.Go(func() error { return n.terminate(ctx) })
	}
	if err := stopping.Wait(); err != nil {
		return nil, err
	}
	stopped := time.Since(began)
	return []figure{r.refetched(ctx, 2), note("stopped in %v", rounded(stopped))}, nil
}

// rollingRestart stops each node as soon as the one before is ready.
func rollingRestart(ctx context.Context, r *rig) ([]figure, error) {
	began := time.Now()
	for i := range r.cluster.all() {
		if err := r.cluster.restart(ctx, i); err != nil {
			return nil, err
		}
	}
	took := time.Since(began)
	return []figure{r.refetched(ctx, 5), note("took %v", rounded(took))}, nil
}
