//go:build linux

package main

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
)

const longestRequest = 1500 * time.Millisecond

// loseNode times the others' requests until they have all taken a node off the ring.
func loseNode(lose func(*node) error) func(context.Context, *rig) ([]figure, error) {
	return func(ctx context.Context, r *rig) ([]figure, error) {
		nodes := r.cluster.all()
		var noticed time.Duration
		times, err := r.client.timed(func() (err error) {
			if err := lose(nodes[0]); err != nil {
				return err
			}
			noticed, err = untilListed(ctx, nodes[1:], nodes[:1], cooperation.Failed)
			r.getAll(ctx)
			if !nodes[0].dead() {
				err = errors.Join(err, nodes[0].kill()) // or the load would wait for the requests that it holds
			}
			r.stopLoad()
			return err
		})
		if err != nil {
			return nil, err
		}
		return []figure{within("longest request", times.longest(), longestRequest), note("listed as failed in %v", rounded(noticed))}, nil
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
