//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/bench/internal/proc"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/offline/sim"
)

const perCPUSecond = "requests per CPU second"

func hits(ctx context.Context, b *benchmark, s *server) ([]figure, error) {
	load, fetches, figures, err := b.underLoad(ctx, s, 0, s.trial.objects)
	if err == nil && fetches > 0 {
		err = fmt.Errorf("%d of %d requests reached the origin", fetches, load.requests)
	}
	return figures, err
}

func hitsAndPeakMemory(ctx context.Context, b *benchmark, s *server) ([]figure, error) {
	figures, err := hits(ctx, b, s)
	return append(figures, s.peakResident()), err
}

// hitsAndMemoryAtEnd is for large bodies, which Cairn keeps in a memfd, of which no peak is known.
func hitsAndMemoryAtEnd(ctx context.Context, b *benchmark, s *server) ([]figure, error) {
	figures, err := hits(ctx, b, s)
	return append(figures, figure{"resident MiB", float64(s.memory((*proc.Process).Resident)) / float64(mib)}), err
}

// misses asks for no object twice.
func misses(ctx context.Context, b *benchmark, s *server) ([]figure, error) {
	const perRound = 100_000_000
	s.rounds++
	load, fetches, figures, err := b.underLoad(ctx, s, s.rounds*perRound, perRound)
	if err == nil && fetches < int64(load.requests) {
		err = fmt.Errorf("only %d of %d requests reached the origin", fetches, load.requests)
	}
	return figures, err
}

// underLoad asks for count objects from first on, out of order.
func (b *benchmark) underLoad(ctx context.Context, s *server, first, count int) (load loadSummary, fetches int64, _ []figure, err error) {
	before, cpuBefore := s.origin.requests.Load(), s.cpuTime()
	switch {
	case s.trial.protocol == secureHTTP2 || s.name == overHTTP2Name:
		load, err = runH2load(ctx, b.tools.h2load, b.loadCore, s, b.opts.duration)
	case s.trial.protocol == secureHTTP3:
		load, err = runH3load(ctx, b.loadCore, s, b.opts.duration)
	default:
		load, err = runWrk(ctx, b.tools.wrk, b.loadCore, s, first, count, b.opts.duration)
	}
	if err != nil {
		return load, 0, nil, err
	}
	fetches, cpu := s.origin.requests.Load()-before, s.cpuTime()-cpuBefore
	if err := errors.Join(load.verify(s.trial.size), s.check(0, first)); err != nil {
		return load, 0, nil, err
	}
	if cpu <= 0 {
		return load, 0, nil, errors.New("used too little CPU time to measure")
	}
	return load, fetches, []figure{{perCPUSecond, float64(load.requests) / cpu.Seconds()}}, nil
}

// latencyAtHalfLoad sends at half the rate that the first server, nginx, can reach under wrk.
func latencyAtHalfLoad(ctx context.Context, b *benchmark, s *server) ([]figure, error) {
	if b.halfLoad == 0 {
		load, _, _, err := b.underLoad(ctx, s, 0, 1)
		if err != nil {
			return nil, err
		}
		b.halfLoad = float64(load.requests) / load.elapsed.Seconds() / 2
	}
	took, err := pace(s.addrs[0], s.request(0), s.origin.body(s.trial.path, 0), b.halfLoad, b.opts.duration)
	if err != nil {
		return nil, err
	}
	slices.Sort(took)
	micros := func(quantile float64) float64 {
		return float64(took[int(quantile*float64(len(took)))]) / float64(time.Microsecond)
	}
	return []figure{{"µs, median", micros(0.5)}, {"µs, 99th percentile", micros(0.99)}, {"requests a second", b.halfLoad}}, nil
}

// idleConnections opens many, uses each once, and leaves it.
func idleConnections(ctx context.Context, _ *benchmark, s *server) ([]figure, error) {
	const count = 10_000
	before, reply := s.memory((*proc.Process).Resident), make([]byte, 4*kib)
	for range count {
		conn, err := net.Dial("tcp", s.addrs[0])
		if err != nil {
			return nil, err
		}
		defer conn.Close()
		_, err = conn.Write(s.request(0))
		if err == nil {
			_, err = conn.Read(reply)
		}
		if err != nil {
			return nil, err
		}
	}
	tasks.Sleep(ctx, 3*time.Second)
	return []figure{{"resident KiB for each connection", float64(s.memory((*proc.Process).Resident)-before) / float64(kib) / count}}, nil
}

// zipf sends each server the same requests, to nodes chosen at random.
func zipf(ctx context.Context, _ *benchmark, s *server) ([]figure, error) {
	const requests, exponent = 200_000, 0.9
	var objects []int
	for object := range sim.Zipf(s.trial.objects, exponent, 1) {
		objects = append(objects, int(object))
		if len(objects) == requests {
			break
		}
	}
	nodes := rand.New(rand.NewPCG(1, 0)).Perm(requests)
	before, bytesBefore := s.origin.requests.Load(), s.origin.bytes.Load()
	err := inParallel(ctx, requests, func(i int) error { return s.check(nodes[i]%len(s.addrs), objects[i]) })
	return []figure{
		{"origin fetches", float64(s.origin.requests.Load() - before)},
		{"MiB from the origin", float64(s.origin.bytes.Load()-bytesBefore) / float64(mib)},
		s.peakResident(),
	}, err
}
