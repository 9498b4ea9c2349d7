//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// gossipShare measures how much of the news of peers' objects comes by Serf, and not by a pull.
func gossipShare(ctx context.Context, r *rig) (figures []figure, err error) {
	const span = 20 * time.Second
	r.stopLoad()
	for _, perSecond := range []int{10, 50, 300, 2000} {
		fresh := r.origin.publish(fmt.Sprint("new", perSecond), shape{objects: perSecond * int(span.Seconds()), size: smallSize}, 0)
		share, err := r.shareByGossip(ctx, "cairn_bloom_changes_total", func() (err error) {
			for id, began := 0, time.Now(); id < fresh.objects && err == nil; id++ {
				r.client.get(ctx, r.cluster.pick(), fresh, id, "plain")
				err = pause(ctx, time.Until(began.Add(time.Duration(id)*time.Second/time.Duration(perSecond))))
			}
			return err
		})
		if err != nil {
			return nil, err
		}
		figures = append(figures, note("%.0f%% of changes at %d objects a second", share, perSecond))
	}
	share, err := r.shareByGossip(ctx, "cairn_hints_total", func() error { return r.cluster.add(ctx, 1) })
	return append(figures, note("%.0f%% of hints as a node joins", share)), err
}

// shareByGossip returns the percentage of a counter's growth, over all nodes, that gossip brings while f runs.
func (r *rig) shareByGossip(ctx context.Context, counter string, f func() error) (float64, error) {
	var byGossip, all float64
	count := func(sign float64) error {
		for _, n := range r.cluster.all() {
			gossip, err := n.api.metric(ctx, counter, `via="gossip"`)
			total, totalErr := n.api.metric(ctx, counter)
			if err := errors.Join(err, totalErr); err != nil {
				return err
			}
			byGossip, all = byGossip+sign*gossip, all+sign*total
		}
		return nil
	}
	err := errors.Join(count(-1), f(), pause(ctx, 3*time.Second), count(+1))
	return 100 * byGossip / all, err
}
