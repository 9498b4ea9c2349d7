//go:build linux

package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

const (
	// soakMemory and soakDisk are too little for the soak's objects, so eviction never rests.
	soakMemory, soakDisk = 16 * config.MiB, 48 * config.MiB
	// shortestSoak has a minute to warm up, one to measure and one to compare with it.
	shortestSoak = 3 * time.Minute
	// survivors are never killed, since a restart would hide a leak.
	survivors = 3
)

// A soak does everything at once, for long enough that a leak shows.
type soak struct {
	*rig
	purges, unconfirmed, reloads, kills int
	usage                               [survivors][]usage
}

func soakFor(duration time.Duration) func(context.Context, *rig) ([]figure, error) {
	return func(ctx context.Context, r *rig) ([]figure, error) {
		s := &soak{rig: r}
		if err := s.fillPurgeLog(ctx); err != nil {
			return nil, err
		}
		// The clock ends the loops, but not a step that is under way.
		clock, stop := context.WithTimeout(ctx, duration)
		defer stop()
		loops, clock := errgroup.WithContext(clock)
		repeat := func(first, interval time.Duration, step func(context.Context) error) {
			loops.Go(func() error {
				for next := time.Now().Add(first); pause(clock, time.Until(next)) == nil; next = next.Add(interval) {
					if err := step(ctx); err != nil {
						return err
					}
				}
				return nil
			})
		}
		repeat(0, 100*time.Millisecond, s.purge)
		repeat(0, 5*time.Second, s.reload)
		repeat(0, time.Second, s.sample)
		repeat(10*time.Second, time.Minute, s.crash)
		if err := loops.Wait(); err != nil || ctx.Err() != nil {
			return nil, err
		}
		return append([]figure{
			note("%d kills, %d reloads and %d purges in %v", s.kills, s.reloads, s.purges, duration),
			unconfirmedShare(s.unconfirmed, s.purges),
		}, flatness(s.usage[:], soakMemory)...), nil
	}
}

// fillPurgeLog brings the log to its usual size, or its growth would pass for a leak.
func (s *soak) fillPurgeLog(ctx context.Context) error {
	const purges = 20_000 // with these tags, a little more than it keeps
	issuers, ctx := errgroup.WithContext(ctx)
	nodes := s.cluster.all()
	for _, n := range nodes {
		issuers.Go(func() (err error) {
			for i := 0; i < purges/len(nodes) && err == nil; i++ {
				_, err = n.api.purge(ctx, admin.Purge{Tag: fmt.Sprintf("unused-%s-%0200d", n.name, i)})
			}
			return err
		})
	}
	return issuers.Wait()
}

func (s *soak) purge(ctx context.Context) error {
	p, ids := nextPurge(s.catalogue, s.purges)
	outlaw := s.catalogue.update(ids...)
	pending, err := s.cluster.all()[s.purges%survivors].api.purge(ctx, p)
	if err != nil {
		return err
	}
	s.purges++
	// A dead node cannot confirm, but neither can it serve, and it catches up before it opens its disk.
	if slices.ContainsFunc(s.cluster.all(), func(n *node) bool { return slices.Contains(pending, n.name) && !n.dead() }) {
		s.unconfirmed++
	} else {
		outlaw()
	}
	return nil
}

func (s *soak) reload(ctx context.Context) error {
	s.reloads++
	for _, n := range s.cluster.all()[:survivors] {
		if err := n.reload(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (s *soak) sample(ctx context.Context) error {
	for i, n := range s.cluster.all()[:survivors] {
		u, err := n.api.usage(ctx)
		if err != nil {
			return fmt.Errorf("%s: %w", n.name, err)
		}
		s.usage[i] = append(s.usage[i], u)
	}
	return nil
}

// crash kills a node and starts it again: by turns at once, and when it has been missed.
func (s *soak) crash(ctx context.Context) error {
	nodes := s.cluster.all()
	index := survivors + s.kills%(len(nodes)-survivors)
	s.kills++
	if err := nodes[index].kill(); err != nil {
		return err
	}
	if s.kills%2 == 0 {
		if _, err := untilListed(ctx, nodes[:survivors], nodes[index:index+1], cooperation.Failed); err != nil {
			return err
		}
	}
	return s.cluster.revive(ctx, index)
}
