//go:build linux

package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
)

// A trial is one kind of traffic, and the servers that are compared on it.
type trial struct {
	name    string
	servers []string
	size    byteSize
	// objects are fetched before the first round, unless cold is set.
	objects int
	cold    bool
	path    string // before each object's number
	memory  byteSize
	layout  layout
	disk    bool
	round   func(context.Context, *benchmark, *server) ([]figure, error)
	once    bool // a round is long, or cannot be repeated
}

// layout is how many nodes a server has, and what they do.
type layout uint8

const (
	alone layout = iota
	// pair is a node that holds nothing, before one that holds all.
	pair
	// sharded is four nodes that each own a part.
	sharded
)

func (l layout) nodes() int { return []int{alone: 1, pair: 2, sharded: 4}[l] }

// A figure is something that a round has measured.
type figure struct {
	unit  string
	value float64
}

const (
	varnishName = "varnish"
	nginxName   = "nginx"
	haproxyName = "haproxy"
)

func allTrials(sizes []byteSize) (all []trial) {
	two := []string{cairnName, varnishName}
	four := []string{cairnName, varnishName, nginxName, haproxyName}
	for _, size := range sizes {
		servers := append(slices.Clone(four), bareName)
		if size <= nginxCopiesUpTo {
			servers = append(servers, stockNginxName)
		}
		all = append(all, trial{name: "hit-" + size.String(), servers: servers, size: size, objects: 1, round: hits})
	}
	all = append(all,
		trial{name: "latency", servers: []string{nginxName, cairnName, varnishName, haproxyName}, objects: 1, round: latencyAtHalfLoad},
		trial{name: "miss", servers: four, cold: true, memory: 32 * mib, round: misses},
		trial{name: "pass", servers: four, cold: true, path: uncacheablePath, round: misses},
		trial{name: "peer", servers: two, objects: 50_000, layout: pair, round: hits},
		trial{name: "disk", servers: []string{cairnName, nginxName}, size: mib, objects: 200, memory: 16 * mib, disk: true, round: hits},
		trial{name: "many-100k", servers: two, objects: 100_000, memory: 4096 * mib, round: hitsAndMemory},
		trial{name: "many-1M", servers: two, objects: 1_000_000, memory: 4096 * mib, round: hitsAndMemory},
		trial{name: "idle", servers: []string{cairnName, varnishName, nginxName}, objects: 1, round: idleConnections, once: true},
		trial{name: "zipf-equal", servers: two, size: 16 * kib, objects: 30_000, cold: true, memory: 32 * mib, layout: sharded, round: zipf, once: true},
		trial{name: "zipf-mixed", servers: two, size: 128 * kib, objects: 30_000, cold: true, path: mixedPath, memory: 32 * mib, layout: sharded, round: zipf, once: true},
	)
	for i := range all {
		t := &all[i]
		t.servers = append(slices.Clone(t.servers), baselineName)
		t.size, t.memory, t.path = cmp.Or(t.size, kib), cmp.Or(t.memory, 256*mib), cmp.Or(t.path, cacheablePath)
	}
	return all
}

// selectTrials takes names up to any hyphen, or all.
func selectTrials(all []trial, names []string) ([]trial, error) {
	var known []string
	for _, t := range all {
		family, _, _ := strings.Cut(t.name, "-")
		known = append(known, family)
	}
	known = append(slices.Compact(known), "all")
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("unknown trial %q: choose from %s", name, strings.Join(known, ","))
		}
	}
	return slices.DeleteFunc(all, func(t trial) bool {
		family, _, _ := strings.Cut(t.name, "-")
		return !slices.Contains(names, family) && !slices.Contains(names, "all")
	}), nil
}
