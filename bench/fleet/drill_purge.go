//go:build linux

package main

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cairnproxy/cairn/internal/observe/admin"
)

func purgeLatency(ctx context.Context, r *rig) ([]figure, error) {
	const purges = 300
	var w window
	nodes := r.cluster.all()
	for id := range purges {
		outlaw := r.catalogue.update(id)
		began := time.Now()
		if err := nodes[id%len(nodes)].api.purgeEverywhere(ctx, admin.Purge{URL: r.catalogue.url(id)}); err != nil {
			return nil, err
		}
		w.add(time.Since(began))
		outlaw()
	}
	r.getAll(ctx)
	times := w.sorted()
	return []figure{within("median", times.percentile(50), 20*time.Millisecond), note("p99 %v of %d", rounded(times.percentile(99)), purges)}, nil
}

// purgeRace purges without rest while nodes join and restart, and so hand objects
// over. The client counts the old bodies.
func purgeRace(ctx context.Context, r *rig) ([]figure, error) {
	issuers := r.cluster.all()[:2]
	churning, done := context.WithCancel(ctx)
	var churn errgroup.Group
	churn.Go(func() error {
		defer done()
		// The pauses let the sweep begin.
		const rest = 3 * time.Second
		return errors.Join(r.cluster.add(ctx, 1), pause(ctx, rest), r.cluster.restart(ctx, 2), r.cluster.restart(ctx, 3), pause(ctx, rest))
	})

	confirmed, unconfirmed := 0, 0
	for round := 0; pause(churning, pollInterval) == nil; round++ {
		p, ids := nextPurge(r.catalogue, round)
		outlaw := r.catalogue.update(ids...)
		pending, err := issuers[round%len(issuers)].api.purge(ctx, p)
		if err != nil {
			return nil, errors.Join(err, churn.Wait())
		}
		if len(pending) > 0 {
			unconfirmed++
			continue
		}
		confirmed++
		outlaw()
		for _, n := range r.cluster.all() {
			for _, variant := range r.catalogue.variants() {
				if n.inService() {
					r.client.get(ctx, n, r.catalogue, ids[0], variant)
				}
			}
		}
	}
	r.getAll(ctx)
	figures := []figure{note("confirmed purges %d", confirmed), unconfirmedShare(unconfirmed, confirmed+unconfirmed)}
	return figures, errors.Join(churn.Wait(), r.purgeEverything(ctx, issuers[0]))
}

func (r *rig) purgeEverything(ctx context.Context, issuer *node) error {
	var ids []int
	for group := range groups {
		ids = append(ids, r.catalogue.group(group)...)
	}
	outlaw := r.catalogue.update(ids...)
	if err := issuer.api.purgeEverywhere(ctx, admin.Purge{All: true}); err != nil {
		return err
	}
	outlaw()
	r.getAll(ctx)
	return nil
}

// unconfirmedShare has a target because such a purge promises nothing, so too many
// would leave nothing checked.
func unconfirmedShare(unconfirmed, purges int) figure {
	return atMost("unconfirmed", "%.1f%%", 100*float64(unconfirmed)/float64(purges), 10)
}

// nextPurge mostly picks the objects with hot copies, and leaves most of the rest
// in place to be handed over.
func nextPurge(c *catalogue, round int) (admin.Purge, []int) {
	// The origin allows no stale window, so a soft purge too must bring the new body.
	id, soft := rand.IntN(c.objects), rand.IntN(4) == 0
	switch {
	case round%25 == 0:
		return admin.Purge{Tag: c.groupTag(id % groups), Soft: soft}, c.group(id % groups)
	case round%3 == 0:
		return admin.Purge{Prefix: c.url(id), Soft: soft}, []int{id}
	}
	id %= racedObjects
	return admin.Purge{URL: c.url(id), Soft: soft}, []int{id}
}

// racedObjects is how many objects nextPurge takes to be hot.
const racedObjects = 10

// purgeLargeTag times hits on other objects while one node drops a whole catalogue.
func purgeLargeTag(ctx context.Context, r *rig) ([]figure, error) {
	const objects, span, stall = 100_000, 2 * time.Second, 100 * time.Millisecond
	nodes := r.cluster.all()
	bulk := r.origin.publish("bulk", shape{objects: objects, size: smallSize}, 0)
	r.client.getAll(ctx, bulk, r.cluster.pick)
	if _, err := untilStored(ctx, nodes, objects+r.catalogue.objects); err != nil {
		return nil, err
	}
	before, err := r.client.timed(func() error { return pause(ctx, span) })
	if err != nil {
		return nil, err
	}

	var answered, freed time.Duration
	during, err := r.client.timed(func() (err error) {
		began := time.Now()
		if err := nodes[0].api.purgeEverywhere(ctx, admin.Purge{Tag: bulk.name}); err != nil {
			return err
		}
		answered = time.Since(began)
		freed, err = untilStored(ctx, nodes, r.catalogue.objects)
		return errors.Join(err, pause(ctx, span-freed))
	})
	if err != nil {
		return nil, err
	}
	return []figure{
		note("%d objects purged in %v and freed in %v", objects, rounded(answered), rounded(freed)),
		note("hits before: median %v p99 %v longest %v", rounded(before.percentile(50)), rounded(before.percentile(99)), rounded(before.longest())),
		note("during: median %v p99 %v", rounded(during.percentile(50)), rounded(during.percentile(99))),
		within("longest", during.longest(), stall),
	}, nil
}
