package main

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/alecthomas/kong"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

func (c *simulateCommand) check(line *kong.Context) (err error) {
	within := func(flag string, value, least, most float64) {
		if !(value >= least && value <= most) && err == nil {
			err = usageError(fmt.Sprintf("--%s must be from %.10g to %.13g", flag, least, most))
		}
	}
	within("objects", float64(c.Objects), 1, 1e8)
	within("zipf", c.Zipf, 0, 10)
	within("rate", c.Rate, 0.001, 100_000)
	within("origin-penalty", float64(c.OriginPenalty), 0, topology.MaxSites)
	within("origin-hops", float64(c.OriginHops), 0, 1)
	within("contract", float64(c.Contract), 0, topology.MaxSites)
	for _, size := range c.CacheObjects {
		within("cache-objects", float64(size), 1, 1e8)
	}
	if c.Requests != nil {
		within("requests", float64(*c.Requests), 1, 1e12)
	}
	if len(c.Strategy) == 0 || len(c.CacheObjects) == 0 {
		return usageError("--strategy and --cache-objects cannot be empty")
	}
	if isOnCommandLine(line, "edge") && len(c.Edge) == 0 {
		return usageError("--edge cannot be empty")
	}
	return cmp.Or(err, checkPlot(c.Plot, c.Topology))
}

// warnOfIgnored names the flags that were given but change none of the runs.
func (c *simulateCommand) warnOfIgnored(term *console, line *kong.Context) {
	warnIf := func(ignored bool, when string, flags ...string) {
		for _, flag := range flags {
			if ignored && isOnCommandLine(line, flag) {
				fmt.Fprintf(term.err, "cairn: warning: --%s has no effect %s\n", flag, when)
			}
		}
	}
	lacks := func(s cooperation.Strategy) bool { return !slices.Contains(c.Strategy, s) }
	warnIf(lacks(cooperation.LTHS) && lacks(cooperation.LTHM), "without --strategy lth-s or lth-m", "notify")
	warnIf(lacks(cooperation.Nearest), "without --strategy nearest", "origin-penalty", "shield")
	warnIf(c.Trace != "", "with --trace", "objects", "zipf")
	warnIf(c.Trace == "", "without --trace", "column")
}
