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
	objects  int
	cold     bool
	path     string // before each object's number
	memory   byteSize
	layout   layout
	disk     bool
	rules    string // a file under configs/, for Cairn
	protocol protocol
	fields   []string // of each request, beside Host
	round    func(context.Context, *benchmark, *server) ([]figure, error)
	once     bool // a round is long, or cannot be repeated
}

// protocol is what the load speaks.
type protocol uint8

const (
	plainHTTP1 protocol = iota
	secureHTTP1
	secureHTTP2
	secureHTTP3
)

func (p protocol) scheme() string {
	if p == plainHTTP1 {
		return "http"
	}
	return "https"
}

// browserFields are those of a browser's request for an image.
func browserFields() []string {
	return []string{
		"user-agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
		"accept: image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",
		"accept-encoding: gzip, deflate, br, zstd",
		"accept-language: en-GB,en;q=0.9",
		"referer: https://" + host + "/articles/index.html",
		`sec-ch-ua: "Chromium";v="140", "Not=A?Brand";v="24"`,
		"sec-ch-ua-mobile: ?0",
		`sec-ch-ua-platform: "Linux"`,
		"sec-fetch-site: same-origin",
		"sec-fetch-mode: no-cors",
		"sec-fetch-dest: image",
		"priority: u=2, i",
	}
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
	withTLS := []string{cairnName, nginxName, haproxyName} // Varnish has none
	for _, size := range []byteSize{kib, 100 * kib} {
		h2 := trial{name: "h2-" + size.String(), servers: withTLS, size: size, objects: 1, protocol: secureHTTP2, round: hits}
		browser := h2
		browser.name, browser.fields = h2.name+"-browser", browserFields()
		all = append(all, h2, browser)
	}
	for _, size := range []byteSize{kib, 100 * kib} { // Debian's peers have no HTTP/3
		all = append(all, trial{name: "h3-" + size.String(), servers: []string{cairnName, overHTTP2Name}, size: size, objects: 1, protocol: secureHTTP3, round: hits})
	}
	all = append(all,
		trial{name: "tls", servers: withTLS, objects: 1, protocol: secureHTTP1, round: hits},
		trial{name: "connect", servers: four, objects: 1, fields: []string{"Connection: close"}, round: hits},
		trial{name: "latency", servers: []string{nginxName, cairnName, varnishName, haproxyName}, objects: 1, round: latencyAtHalfLoad},
		trial{name: "miss", servers: four, cold: true, memory: 32 * mib, round: misses},
		trial{name: "pass", servers: four, cold: true, path: uncacheablePath, round: misses},
		trial{name: "peer", servers: []string{cairnName, varnishName, nginxName}, objects: 18_000, layout: pair, round: hits},
		trial{name: "rules", servers: []string{cairnName, withoutRulesName}, objects: 1, rules: "rules.yaml", round: hits},
		trial{name: "esi", servers: two, size: 11 * kib, objects: 1, path: pagePath, rules: "esi.yaml", round: hits},
		trial{name: "disk", servers: []string{cairnName, nginxName}, size: mib, objects: 200, memory: 16 * mib, disk: true, round: hits},
		trial{name: "spread", servers: []string{cairnName, varnishName, nginxName}, size: 100 * kib, objects: 5000, memory: 1024 * mib, round: hitsAndMemoryAtEnd},
		trial{name: "many-300k", servers: two, objects: 300_000, memory: 1024 * mib, round: hitsAndPeakMemory},
		trial{name: "many-1M", servers: two, objects: 1_000_000, memory: 4096 * mib, round: hitsAndPeakMemory},
		trial{name: "idle", servers: []string{cairnName, varnishName, nginxName}, objects: 1, round: idleConnections, once: true},
		trial{name: "zipf-equal", servers: two, size: 16 * kib, objects: 30_000, cold: true, memory: 32 * mib, layout: sharded, round: zipf, once: true},
		trial{name: "zipf-mixed", servers: two, size: 128 * kib, objects: 30_000, cold: true, path: mixedPath, memory: 32 * mib, layout: sharded, round: zipf, once: true},
	)
	for i := range all {
		t := &all[i]
		if t.path != pagePath && t.protocol != secureHTTP3 { // which the first release lacks
			t.servers = append(slices.Clone(t.servers), baselineName)
		}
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
