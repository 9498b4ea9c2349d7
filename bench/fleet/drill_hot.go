//go:build linux

package main

import (
	"context"
	"slices"
	"time"
)

// hotURL compares the busiest node with the mean.
func hotURL(ctx context.Context, r *rig) ([]figure, error) {
	const span, limit = 10 * time.Second, 1.3
	cpuBefore, requestsBefore, err := workDone(ctx, r.cluster.all())
	if err != nil {
		return nil, err
	}
	if err := pause(ctx, span); err != nil {
		return nil, err
	}
	cpu, requests, err := workDone(ctx, r.cluster.all())
	if err != nil {
		return nil, err
	}
	return []figure{
		atMost("max over mean: CPU", "%.2f", imbalance(cpuBefore, cpu), limit),
		atMost("requests handled", "%.2f", imbalance(requestsBefore, requests), limit),
	}, nil
}

// workDone returns each node's CPU seconds, and its requests from clients and peers.
func workDone(ctx context.Context, nodes []*node) (cpu, requests []float64, err error) {
	for _, n := range nodes {
		used, err := n.CPUTime()
		if err != nil {
			return nil, nil, err
		}
		s, err := n.api.status(ctx)
		if err != nil {
			return nil, nil, err
		}
		cpu = append(cpu, used.Seconds())
		requests = append(requests, float64(s.Answers.Local+s.Answers.Peer+s.Answers.Origin+s.Answers.Own+s.PeerRequests))
	}
	return cpu, requests, nil
}

// imbalance returns the largest increase over the mean increase.
func imbalance(before, after []float64) float64 {
	increases, total := make([]float64, len(after)), 0.0
	for i := range after {
		increases[i] = after[i] - before[i]
		total += increases[i]
	}
	return slices.Max(increases) * float64(len(increases)) / total
}
