//go:build linux

package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
)

// untilListed waits for each observer to list each subject with a status.
func untilListed(ctx context.Context, observers, subjects []*node, status cooperation.Status) (time.Duration, error) {
	return until(ctx, func() error {
		for _, observer := range observers {
			members, err := observer.api.members(ctx)
			if err != nil {
				return err
			}
			for _, subject := range subjects {
				if !slices.ContainsFunc(members, func(m cooperation.Member) bool { return m.Name == subject.name && m.Status == status }) {
					return fmt.Errorf("%s does not list %s as %s", observer.name, subject.name, status)
				}
			}
		}
		return nil
	})
}

// storedObjects leaves out hot copies, as /v1/status does.
func storedObjects(ctx context.Context, nodes []*node) (total int, err error) {
	for _, n := range nodes {
		status, err := n.api.status(ctx)
		if err != nil {
			return 0, err
		}
		total += status.Objects
	}
	return total, nil
}

func untilStored(ctx context.Context, nodes []*node, want int) (time.Duration, error) {
	return until(ctx, func() error {
		got, err := storedObjects(ctx, nodes)
		if err == nil && got != want {
			err = fmt.Errorf("the nodes hold %d objects, not %d", got, want)
		}
		return err
	})
}

// untilCurrent waits for nodes to serve the latest version of some objects.
func (r *rig) untilCurrent(ctx context.Context, nodes []*node, ids []int) (time.Duration, error) {
	c := r.catalogue
	return until(ctx, func() error {
		for _, n := range nodes {
			for _, id := range ids {
				if err := r.client.fetch(ctx, n, c, id, c.variants()[0], c.current[id].Load()); err != nil {
					return fmt.Errorf("%s at %s: %w", c.path(id), n.name, err)
				}
			}
		}
		return nil
	})
}
