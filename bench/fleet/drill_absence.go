//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
)

// purgeMillion purges tags that no object has, one at a time, while a node is down.
func purgeMillion(ctx context.Context, r *rig) ([]figure, error) {
	const purges, perSecond, clients = 1_000_000, 5000, 100
	r.stopLoad() // or others would fetch what the absent node holds
	nodes := r.cluster.all()
	up, down := nodes[:len(nodes)-1], len(nodes)-1
	if err := errors.Join(pause(ctx, time.Second), nodes[down].kill()); err != nil {
		return nil, err
	}

	began := time.Now()
	issuers, issuing := errgroup.WithContext(ctx)
	for client := range clients {
		issuers.Go(func() (err error) {
			to := adminAPI{transport: r.transport, addr: up[client%len(up)].listen}
			for i := client; i < purges && err == nil; i += clients {
				if err = pause(issuing, time.Until(began.Add(time.Duration(i)*time.Second/perSecond))); err == nil {
					_, err = to.send(issuing, "PURGE", "/", nil, fmt.Sprintf("product-%08d", i))
				}
			}
			return err
		})
	}
	if err := issuers.Wait(); err != nil {
		return nil, err
	}
	rate := purges / time.Since(began).Seconds()
	log, err := up[0].api.metric(ctx, "cairn_purge_log_bytes")
	if err != nil {
		return nil, err
	}

	began = time.Now()
	if err := r.cluster.revive(ctx, down); err != nil {
		return nil, err
	}
	ready := time.Since(began)
	figures := []figure{atLeast("purges a second", "%.0f", rate, 0.99*perSecond), note("log %.0f MiB, ready again in %v", log/float64(config.MiB), rounded(ready)), r.refetched(ctx, 0)}
	for _, n := range []*node{up[0], r.cluster.all()[down]} {
		figures = append(figures, note("peak resident of %s %d MiB", n.name, n.PeakResident()>>20))
	}
	return figures, nil
}

// postWhileFailed times POSTs to ever new URLs at three nodes, before and after three others fail.
func postWhileFailed(ctx context.Context, r *rig) ([]figure, error) {
	r.stopLoad()
	nodes := r.cluster.all()
	up, down := nodes[:3], nodes[3:]
	usual, err := r.post(ctx, up)
	for _, n := range down {
		err = errors.Join(err, n.kill())
	}
	if err != nil {
		return nil, err
	}
	if _, err := untilListed(ctx, up, down, cooperation.Failed); err != nil {
		return nil, err
	}

	size := func() float64 {
		bytes, metricErr := up[0].api.metric(ctx, "cairn_purge_log_bytes")
		err = errors.Join(err, metricErr)
		return bytes
	}
	before := size()
	posts, postErr := r.post(ctx, up)
	grown := size() - before
	status, statusErr := up[0].api.status(ctx)
	err = errors.Join(err, postErr, statusErr)
	for i := range down {
		err = errors.Join(err, r.cluster.revive(ctx, len(up)+i))
	}
	return []figure{
		atLeast("of the usual rate", "%.2f", float64(posts)/float64(usual), 0.9),
		note("%d POSTs made %d entries, of %.0f bytes a POST with their index", posts, status.Purges, grown/float64(posts)),
		r.refetched(ctx, 0),
	}, err
}

// post returns how many POSTs the nodes answer in ten seconds.
func (r *rig) post(ctx context.Context, nodes []*node) (int64, error) {
	var posts atomic.Int64
	var clients errgroup.Group
	end := time.Now().Add(10 * time.Second)
	for client := range 2 * connections {
		clients.Go(func() (err error) {
			to := adminAPI{transport: r.transport, addr: nodes[client%len(nodes)].listen}
			for err == nil && time.Now().Before(end) {
				_, err = to.send(ctx, http.MethodPost, fmt.Sprint(formPath, end.UnixNano(), "/", posts.Add(1)), nil)
			}
			return err
		})
	}
	err := clients.Wait()
	return posts.Load(), err
}
