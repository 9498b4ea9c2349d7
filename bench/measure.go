//go:build linux

package main

import (
	"context"
	"fmt"
	"log"
	"slices"
)

type benchmark struct {
	opts       options
	tools      toolbox
	dir        string
	serverCore int
	loadCore   int
	halfLoad   float64 // requests a second, once it is known
}

// measure starts the servers afresh, because their best settings depend on the trial.
func (b *benchmark) measure(ctx context.Context, t trial) ([]result, error) {
	origin, err := startOrigin(t.size)
	if err != nil {
		return nil, err
	}
	defer origin.Close()

	var servers []*server
	for _, name := range t.servers {
		if _, runnable := b.tools.programs[name]; !runnable {
			continue
		}
		i := slices.IndexFunc(b.opts.contenders, func(c contender) bool { return c.name == name })
		s := &server{contender: b.opts.contenders[i], trial: t, origin: origin}
		defer s.stop()
		err := s.start(ctx, b)
		if err == nil && !t.once {
			_, err = t.round(ctx, b, s) // for thread pools and heaps to reach their working size
		}
		if err != nil {
			return nil, s.explain(err)
		}
		servers = append(servers, s)
	}

	rounds, samples := b.opts.rounds, map[string][][]figure{}
	if t.once {
		rounds = 1
	}
	for round := range rounds {
		for turn := range servers {
			// Rotating the order spreads any advantage of going first.
			s := servers[(round+turn)%len(servers)]
			figures, err := t.round(ctx, b, s)
			if err != nil {
				return nil, s.explain(err)
			}
			log.Printf("%s, round %d of %d, %s: %.0f %s", t.name, round+1, rounds, s.name, figures[0].value, figures[0].unit)
			samples[s.name] = append(samples[s.name], figures)
		}
	}

	var results []result
	for _, s := range servers {
		results = append(results, summarise(t.name, s.name, samples[s.name])...)
	}
	return compareWithCairn(results), nil
}

func (s *server) explain(err error) error {
	if len(s.nodes) > 0 {
		err = s.nodes[0].Explain(err)
	}
	return fmt.Errorf("%s: %w", s.name, err)
}
