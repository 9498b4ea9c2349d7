package main

import (
	"fmt"
	"path/filepath"
	"slices"
	"text/tabwriter"

	"github.com/dustin/go-humanize"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/offline/plot"
	"github.com/cairnproxy/cairn/internal/offline/sim"
)

// simulation is the result of one strategy, with one policy and size.
type simulation struct {
	Strategy     cooperation.Strategy `json:"strategy"`
	Policy       eviction.Policy      `json:"policy"`
	CacheObjects int                  `json:"cache_objects"`
	Requests     int64                `json:"counted_requests"`
	MeanHops     float64              `json:"mean_hops"`
	OriginShare  float64              `json:"origin_share"`
	HuntingHops  float64              `json:"hunting_hops"`
	Messages     float64              `json:"messages_per_request"`
	SummaryBytes float64              `json:"summary_bytes_per_request"`
	Map          siteMap              `json:"map"`
	Inputs       []traceInput         `json:"inputs,omitempty"`
}

func newSimulation(opts sim.Options, t sim.Tally) simulation {
	mean := func(sum int64) float64 { return float64(sum) / float64(t.Requests) }
	return simulation{
		Strategy: opts.Strategy.Strategy, Policy: opts.Policy, CacheObjects: opts.Capacity, Requests: t.Requests,
		MeanHops: mean(t.Hops), OriginShare: mean(t.Origin), HuntingHops: mean(t.HuntingHops),
		Messages: mean(t.Messages), SummaryBytes: mean(t.SummaryBytes),
	}
}

func (c *simulateCommand) print(term *console, m siteMap, t *loaded, runs []simulation) error {
	if c.JSON {
		for i := range runs {
			runs[i].Map = m
			if t != nil {
				runs[i].Inputs = t.inputs
			}
		}
		return printOneOrMany(term.out, runs)
	}
	if t != nil {
		t.describe(term.out)
	}
	fmt.Fprintf(term.out, "%v. Means of %s requests after the warm-up:\n\n", m, humanize.Comma(runs[0].Requests))
	table := tabwriter.NewWriter(term.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "STRATEGY\tPOLICY\tCACHE\tHOPS\tORIGIN SHARE\tHUNTING HOPS\tMESSAGES\tSUMMARY BYTES")
	for _, r := range runs {
		fmt.Fprintf(table, "%s\t%s\t%d\t%.2f\t%.1f%%\t%.2f\t%.1f\t%.0f\n",
			r.Strategy, r.Policy, r.CacheObjects, r.MeanHops, 100*r.OriginShare, r.HuntingHops, r.Messages, r.SummaryBytes)
	}
	return table.Flush()
}

func (c *simulateCommand) chart(runs []simulation) plot.Chart {
	chart := plot.Chart{
		Title: "Hops against cache size: " + filepath.Base(c.Topology), XLabel: "Objects at each site", YLabel: "Mean hops",
		FormatX: humanize.Commaf,
		FormatY: func(y float64) string { return fmt.Sprintf("%.3g", y) },
	}
	for alike := range slices.Chunk(runs, len(c.CacheObjects)) {
		series := plot.Series{Name: alike[0].Strategy.String()}
		if len(c.Policy) > 1 {
			series.Name += ", " + alike[0].Policy.String()
		}
		for _, r := range alike {
			series.Points = append(series.Points, plot.Point{X: float64(r.CacheObjects), Y: r.MeanHops})
		}
		chart.Series = append(chart.Series, series)
	}
	return chart
}
