package main

import (
	"fmt"
	"path/filepath"
	"slices"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/offline/plot"
	"github.com/cairnproxy/cairn/internal/offline/replay"
	"github.com/cairnproxy/cairn/internal/offline/trace"
)

// replayRun is the result of one policy at one capacity.
type replayRun struct {
	Policy          replay.Policy      `json:"policy"`
	Objective       eviction.Objective `json:"objective"`
	Capacity        string             `json:"capacity"`
	CapacityBytes   int64              `json:"capacity_bytes"`
	Requests        int64              `json:"requests"`
	Misses          int64              `json:"misses"`
	ObjectMissRatio float64            `json:"object_miss_ratio"`
	ByteMissRatio   float64            `json:"byte_miss_ratio"`
	CostMissRatio   float64            `json:"cost_miss_ratio"`
	BadLines        int64              `json:"bad_lines"`
	SkippedLines    int64              `json:"skipped_lines"`
	Inputs          []traceInput       `json:"inputs"`
	Order           trace.Order        `json:"order"`
}

func newReplayRun(opts replay.Options, c capacity, r replay.Result, t *loaded) replayRun {
	return replayRun{
		Policy: opts.Policy, Objective: opts.Objective, Capacity: c.String(), CapacityBytes: opts.Capacity,
		Requests: r.Requests, Misses: r.Misses,
		ObjectMissRatio: float64(r.Misses) / float64(r.Requests),
		ByteMissRatio:   float64(r.MissedBytes) / float64(r.Bytes),
		CostMissRatio:   r.MissedCost / r.Cost,
		BadLines:        t.bad, SkippedLines: t.skipped,
		Inputs: t.inputs, Order: t.order,
	}
}

func (c *replayCommand) print(term *console, t *loaded, runs []replayRun) error {
	if c.JSON {
		return printOneOrMany(term.out, runs)
	}
	t.describe(term.out)
	fmt.Fprintf(term.out, "%s %s", humanize.Comma(t.total), english.PluralWord(int(t.total), "request", ""))
	if t.footprint > 0 {
		fmt.Fprintf(term.out, " for %s of distinct objects", humanize.IBytes(uint64(t.footprint)))
	}
	if t.skipped > 0 {
		fmt.Fprintf(term.out, "; lines that are not a GET of a whole object: %s", humanize.Comma(t.skipped))
	}

	costed := slices.ContainsFunc(runs, func(r replayRun) bool { return r.CostMissRatio != r.ObjectMissRatio })
	table := tabwriter.NewWriter(term.out, 0, 0, 2, ' ', 0)
	fmt.Fprint(table, "\n\nPOLICY\tCAPACITY\tSIZE\tOBJECT MISSES\tBYTE MISSES")
	if costed {
		fmt.Fprint(table, "\tREFETCH COST")
	}
	for _, r := range runs {
		fmt.Fprintf(table, "\n%s\t%s\t%s\t%.1f%%\t%.1f%%", r.Policy, r.Capacity, humanize.IBytes(uint64(r.CapacityBytes)), 100*r.ObjectMissRatio, 100*r.ByteMissRatio)
		if costed {
			fmt.Fprintf(table, "\t%.1f%%", 100*r.CostMissRatio)
		}
	}
	fmt.Fprintln(table)
	return table.Flush()
}

func (c *replayCommand) chart(runs []replayRun) plot.Chart {
	chart := plot.Chart{
		Title: "Misses against cache size: " + c.title(), XLabel: "Cache size", YLabel: "Requests that miss",
		FormatX: func(x float64) string { return humanize.IBytes(uint64(x)) },
		FormatY: func(y float64) string { return fmt.Sprintf("%.3g%%", 100*y) },
	}
	ratio := func(r replayRun) float64 { return r.ObjectMissRatio }
	if c.Objective == eviction.Bytes {
		chart.YLabel, ratio = "Bytes that miss", func(r replayRun) float64 { return r.ByteMissRatio }
	}
	for ofPolicy := range slices.Chunk(runs, len(c.Capacity)) {
		series := plot.Series{Name: ofPolicy[0].Policy.String()}
		for _, r := range ofPolicy {
			series.Points = append(series.Points, plot.Point{X: float64(r.CapacityBytes), Y: ratio(r)})
		}
		chart.Series = append(chart.Series, series)
	}
	return chart
}

func (c *replayCommand) title() string {
	if len(c.Traces) > 1 {
		return fmt.Sprintf("%d files", len(c.Traces))
	}
	return filepath.Base(traceName(c.paths()[0]))
}
