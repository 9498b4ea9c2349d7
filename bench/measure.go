//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"path/filepath"
	"time"

	"github.com/cairnproxy/cairn/bench/internal/proc"
)

// warmUpDuration lets thread pools and heaps reach their working size.
const warmUpDuration = time.Second

type benchmark struct {
	opts       options
	tools      toolbox
	dir        string
	serverCore int
	loadCore   int
}

// A sample is one round of one server.
type sample struct {
	hits    uint64
	cpu     time.Duration
	elapsed time.Duration
}

func (s sample) hitsPerCPUSecond() float64 { return float64(s.hits) / s.cpu.Seconds() }
func (s sample) hitsPerSecond() float64    { return float64(s.hits) / s.elapsed.Seconds() }

// measureSize starts the servers afresh, because their best settings depend on
// the size.
func (b *benchmark) measureSize(ctx context.Context, size byteSize) ([]result, error) {
	origin := startOrigin(size)
	defer origin.Close()

	var servers []*server
	for _, c := range b.opts.contenders {
		if _, runnable := b.tools.programs[c.name]; !runnable {
			continue
		}
		s, err := b.start(c, origin, size)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", c.name, err)
		}
		defer s.Stop()
		if err := b.warmUp(ctx, s, size); err != nil {
			return nil, fmt.Errorf("%s: %w", s.name, s.Explain(err))
		}
		servers = append(servers, s)
	}

	samples := make(map[string][]sample)
	for round := range b.opts.rounds {
		for turn := range servers {
			// Rotating the order spreads any advantage of going first.
			s := servers[(round+turn)%len(servers)]
			got, err := b.measureRound(ctx, s, size, b.opts.duration)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", s.name, s.Explain(err))
			}
			log.Printf("%v, round %d of %d, %s: %.0f hits per CPU second", size, round+1, b.opts.rounds, s.name, got.hitsPerCPUSecond())
			samples[s.name] = append(samples[s.name], got)
		}
	}

	var results []result
	for _, s := range servers {
		results = append(results, summarise(s.name, size, samples[s.name]))
	}
	compareWithCairn(results)
	return results, nil
}

func (b *benchmark) start(c contender, origin *origin, size byteSize) (*server, error) {
	setup, err := c.newSetup(b.dir, origin.Listener.Addr().String(), size)
	if err != nil {
		return nil, err
	}
	process, err := proc.Start(filepath.Join(setup.Dir, "output.log"), pinned(b.serverCore, b.tools.programs[c.name], c.args(setup)...))
	if err != nil {
		return nil, err
	}
	s := &server{Process: process, name: c.name, objectURL: "http://" + setup.Listen + "/object", origin: origin}
	if c.name == cairnName {
		s.readyURL = "http://" + setup.Admin + "/readyz"
	}
	return s, nil
}

func (b *benchmark) warmUp(ctx context.Context, s *server, size byteSize) error {
	if err := s.prime(ctx); err != nil {
		return err
	}
	_, err := b.measureRound(ctx, s, size, warmUpDuration)
	return err
}

func (b *benchmark) measureRound(ctx context.Context, s *server, size byteSize, duration time.Duration) (sample, error) {
	originRequests := s.origin.requests.Load()
	cpuBefore, err := s.CPUTime()
	if err != nil {
		return sample{}, err
	}
	load, err := runWrk(ctx, b.tools.wrk, b.loadCore, s.objectURL, duration)
	if err != nil {
		return sample{}, err
	}
	cpuAfter, err := s.CPUTime()
	if err != nil {
		return sample{}, err
	}

	if err := errors.Join(load.verify(size), s.checkHit(ctx, originRequests)); err != nil {
		return sample{}, err
	}
	if cpuAfter <= cpuBefore {
		return sample{}, errors.New("used too little CPU time to measure")
	}
	return sample{hits: load.requests, cpu: cpuAfter - cpuBefore, elapsed: load.elapsed}, nil
}
