//go:build linux

package main

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
)

// loseNodes times the others' requests until they have all taken some nodes off the ring.
func loseNodes(count int, lose func(*node) error, longest time.Duration) func(context.Context, *rig) ([]figure, error) {
	return func(ctx context.Context, r *rig) ([]figure, error) {
		lost, rest := r.cluster.all()[:count], r.cluster.all()[count:]
		var noticed time.Duration
		times, err := r.client.timed(func() (err error) {
			for _, n := range lost {
				if err := lose(n); err != nil {
					return err
				}
			}
			// The usual clients may all be stuck at the lost nodes.
			stop := startLoad(ctx, r.client, r.catalogue, traffic{}, r.cluster.pick)
			noticed, err = untilListed(ctx, rest, lost, cooperation.Failed)
			stop()
			r.getAll(ctx)
			for _, n := range lost {
				if !n.dead() {
					err = errors.Join(err, n.kill()) // or the load would wait for the requests that it holds
				}
			}
			r.stopLoad()
			return err
		})
		if err != nil {
			return nil, err
		}
		return []figure{within("longest request", times.longest(), longest), note("listed as failed in %v", rounded(noticed))}, nil
	}
}

// slowOrigin checks that an owner that waits is not taken for one that is frozen.
func slowOrigin(ctx context.Context, r *rig) ([]figure, error) {
	const delay, clients = 10 * time.Second, 40
	slow := r.origin.publish("slow", shape{objects: 1, size: smallSize}, delay)
	var waiting sync.WaitGroup
	for range clients {
		waiting.Go(func() { r.client.getAll(ctx, slow, r.cluster.pick) })
		if pause(ctx, delay/2/clients) != nil {
			break
		}
	}
	waiting.Wait()
	return []figure{exactly("fetches", int(slow.fetches.Load()), 1), note("for %d clients of a %v origin", clients, delay)}, nil
}
