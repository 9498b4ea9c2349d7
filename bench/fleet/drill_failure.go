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

// slowOrigin checks that an owner that waits is not taken for one that is frozen. After five seconds,
// though, the clients that wait at each node share a second fetch.
func slowOrigin(ctx context.Context, r *rig) ([]figure, error) {
	const clients = 40
	fetches := func(name string, delay time.Duration) int {
		slow := r.origin.publish(name, shape{objects: 1, size: smallSize}, delay)
		var waiting sync.WaitGroup
		for range clients {
			waiting.Go(func() { r.client.getAll(ctx, slow, r.cluster.pick) })
			if pause(ctx, delay/2/clients) != nil {
				break
			}
		}
		waiting.Wait()
		return int(slow.fetches.Load())
	}
	return []figure{
		exactly("fetches from a 4s origin", fetches("slow", 4*time.Second), 1),
		atMost("from a 10s origin", "%.0f", float64(fetches("slower", 10*time.Second)), float64(1+len(r.cluster.all()))),
		note("for %d clients", clients),
	}, nil
}
