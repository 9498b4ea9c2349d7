package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"

	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/offline/replay"
	"github.com/cairnproxy/cairn/internal/offline/trace"
)

type replayCommand struct {
	Trace     string             `arg:"" optional:"" help:"A CSV trace or an access log, plain or gzip. The default, or -, is standard input."`
	Policy    []replay.Policy    `env:"-" default:"cost-value" placeholder:"NAME" help:"Any of ${replayPolicies}. Default: ${default}."`
	Capacity  []capacity         `env:"-" default:"1%,2%,5%,10%,20%,50%" placeholder:"SIZE" help:"Sizes such as 64MiB, or shares of the summed sizes of all distinct objects. Default: ${default}."`
	Objective eviction.Objective `env:"-" placeholder:"hits|bytes" help:"Whether cost-value and gdsf save requests or traffic."`
	Seed      uint64             `env:"-" placeholder:"N" help:"For the policies that sample."`
	JSON      bool               `env:"-" name:"json" help:"Print JSON: an object for one run, an array for several."`
	Plot      string             `env:"-" placeholder:"FILE.svg" help:"Also draw the miss ratio against the capacity."`
}

func (*replayCommand) Help() string {
	return `Examples:

    cairn replay access.log.gz --plot misses.svg
    cairn replay trace.csv --policy cost-value,s3-fifo,lru --capacity 64MiB,1GiB`
}

// loaded is a trace that has been read.
type loaded struct {
	*trace.Spool
	trace.Tally
	footprint int64 // known only if a capacity is a share of it
}

func (c *replayCommand) Run(ctx context.Context, term *console) error {
	spool, err := trace.NewSpool()
	if err != nil {
		return err
	}
	defer spool.Close()
	t := &loaded{Spool: spool}
	if err := c.load(ctx, term, t); err != nil {
		return err
	}

	runs, err := c.replayAll(ctx, term, t)
	if err != nil {
		return err
	}
	if err := c.print(term, t, runs); err != nil || c.Plot == "" {
		return err
	}
	return os.WriteFile(c.Plot, c.chart(runs).SVG(), 0o666)
}

func (c *replayCommand) fromStdin() bool { return c.Trace == "" || c.Trace == "-" }

func (c *replayCommand) source() string {
	if c.fromStdin() {
		return "standard input"
	}
	return c.Trace
}

func (c *replayCommand) load(ctx context.Context, term *console, t *loaded) (err error) {
	if err := checkPlot(c.Plot, c.Trace); err != nil {
		return err
	}
	from := term.in
	if !c.fromStdin() {
		file, err := os.Open(c.Trace)
		if err != nil {
			return err
		}
		defer file.Close()
		from = file
	} else if c.Trace == "" && isTerminal(from) {
		return usageError("name a trace, or pipe one in")
	}

	var read atomic.Int64
	stop := showProgress(term.err, func() string { return "read " + humanize.Comma(read.Load()) + " requests" })
	var seen map[uint64]struct{}
	if slices.ContainsFunc(c.Capacity, func(c capacity) bool { return c.bytes == 0 }) {
		seen = map[uint64]struct{}{}
	}
	t.Tally, err = trace.Read(from, func(r replay.Request) error {
		if _, known := seen[r.Key]; seen != nil && !known {
			seen[r.Key], t.footprint = struct{}{}, t.footprint+r.Size
		}
		read.Add(1)
		return errors.Join(ctx.Err(), t.Add(r))
	})
	stop()
	if err != nil {
		return fmt.Errorf("%s: %w", c.source(), err)
	}
	for _, bad := range t.Examples {
		fmt.Fprintf(term.err, "cairn: %s: %v\n", c.source(), bad)
	}
	if t.Bad > 0 {
		fmt.Fprintf(term.err, "cairn: %s: bad lines left out: %d\n", c.source(), t.Bad)
	}
	return t.Flush()
}

func (c *replayCommand) replayAll(ctx context.Context, term *console, t *loaded) ([]replayRun, error) {
	runs := make([]replayRun, len(c.Policy)*len(c.Capacity))
	var done atomic.Int64
	defer showProgress(term.err, func() string {
		return fmt.Sprintf("replayed %d%%", 100*done.Load()/(t.Tally.Requests*int64(len(runs))))
	})()

	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := range runs {
		policy, capacity := c.Policy[i/len(c.Capacity)], c.Capacity[i%len(c.Capacity)]
		group.Go(func() error {
			opts := replay.Options{Policy: policy, Capacity: capacity.of(t.footprint), Objective: c.Objective, Seed: c.Seed}
			requests, failed := t.Spool.Requests()
			result := replay.Run(opts, counted(ctx, requests, t.Tally.Requests, &done))
			runs[i] = newReplayRun(opts, capacity, result, t.Tally)
			return errors.Join(failed(), ctx.Err())
		})
	}
	return runs, group.Wait()
}
