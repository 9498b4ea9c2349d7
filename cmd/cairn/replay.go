package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/offline/replay"
	"github.com/cairnproxy/cairn/internal/offline/trace"
)

type replayCommand struct {
	Traces    []string           `arg:"" optional:"" name:"trace" help:"Access logs or traces, plain or compressed. Several are merged by time. The default, or -, is standard input."`
	Column    []columnChoice     `env:"-" placeholder:"ROLE=NAME" help:"The column or JSON field to take for key, query, host, size, cost, method, status, date or time, if its name is unusual. The name none takes no column. In a common or combined log, size=2 takes the second number after the status, and host=end a name at the end of the line."`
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
    cairn replay /var/log/nginx/access.log*
    cairn replay export.csv --column key=page,size=sent
    cairn replay trace.csv --policy cost-value,s3-fifo,lru --capacity 64MiB,1GiB`
}

func (c *replayCommand) Run(ctx context.Context, term *console) error {
	if len(c.Policy) == 0 || len(c.Capacity) == 0 {
		return usageError("--policy and --capacity cannot be empty")
	}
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

func (c *replayCommand) replayAll(ctx context.Context, term *console, t *loaded) ([]replayRun, error) {
	runs := make([]replayRun, len(c.Policy)*len(c.Capacity))
	var done atomic.Int64
	defer showProgress(term.err, func() string {
		return fmt.Sprintf("replayed %d%%", 100*done.Load()/(t.total*int64(len(runs))))
	})()

	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := range runs {
		policy, capacity := c.Policy[i/len(c.Capacity)], c.Capacity[i%len(c.Capacity)]
		group.Go(func() error {
			opts := replay.Options{Policy: policy, Capacity: capacity.of(t.footprint), Objective: c.Objective, Seed: c.Seed}
			requests, failed := t.Requests()
			result := replay.Run(opts, counted(ctx, requests, t.total, &done))
			runs[i] = newReplayRun(opts, capacity, result, t)
			return errors.Join(failed(), ctx.Err())
		})
	}
	return runs, group.Wait()
}
