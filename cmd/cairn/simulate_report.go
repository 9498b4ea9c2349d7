package main

import (
	"fmt"
	"path/filepath"
	"slices"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
	"github.com/cairnproxy/cairn/internal/offline/plot"
	"github.com/cairnproxy/cairn/internal/offline/sim"
)

// simulation is the result of one strategy, with one policy and size.
type simulation struct {
	Strategy     cooperation.Strategy `json:"strategy"`
	Policy       eviction.Policy      `json:"policy"`
	CacheObjects int                  `json:"cache_objects"`
	requestCosts
	Messages      float64 `json:"messages_per_request"`
	SummaryBytes  float64 `json:"summary_bytes_per_request"`
	MeanHitRatio  float64 `json:"mean_hit_ratio"`
	LoadImbalance float64 `json:"load_imbalance"`
	// The drifts are the mean of the second half of the counted requests, less that of the first.
	HopsDrift   float64 `json:"mean_hops_drift"`
	OriginDrift float64 `json:"origin_share_drift"`
	breakdowns
	Map    siteMap      `json:"map"`
	Inputs []traceInput `json:"inputs,omitempty"`
}

// requestCosts is the means over some requests.
type requestCosts struct {
	Requests    int64   `json:"counted_requests"`
	MeanHops    float64 `json:"mean_hops"`
	OriginShare float64 `json:"origin_share"`
	HuntingHops float64 `json:"hunting_hops"`
}

func perRequest(sum int64, t sim.Tally) float64 { return float64(sum) / float64(max(t.Requests, 1)) }

func costsOf(t sim.Tally) requestCosts {
	return requestCosts{t.Requests, perRequest(t.Hops, t), perRequest(t.Origin, t), perRequest(t.HuntingHops, t)}
}

func (c *simulateCommand) report(m topology.Map, opts sim.Options, r sim.Result) simulation {
	s := simulation{
		Strategy: opts.Strategy.Strategy, Policy: opts.Policy, CacheObjects: opts.Capacity, requestCosts: costsOf(r.Tally),
		Messages: perRequest(r.Messages, r.Tally), SummaryBytes: perRequest(r.SummaryBytes, r.Tally),
		MeanHitRatio: r.Sites.MeanHitRatio(), LoadImbalance: r.Sites.Imbalance(), breakdowns: c.breakDown(m, r),
	}
	first, second := r.Halves()
	if first.Requests > 0 {
		early, late := costsOf(first), costsOf(second)
		s.HopsDrift, s.OriginDrift = late.MeanHops-early.MeanHops, late.OriginShare-early.OriginShare
	}
	return s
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
	fmt.Fprintln(table, "STRATEGY\tPOLICY\tCACHE\tHOPS\tORIGIN SHARE\tHUNTING HOPS\tMESSAGES\tSUMMARY BYTES\tHIT RATIO\tIMBALANCE\tHOPS DRIFT")
	for _, r := range runs {
		fmt.Fprintf(table, "%s\t%s\t%d\t%.2f\t%.1f%%\t%.2f\t%.1f\t%.0f\t%.1f%%\t%.2f\t%+.2f\n",
			r.Strategy, r.Policy, r.CacheObjects, r.MeanHops, 100*r.OriginShare, r.HuntingHops, r.Messages, r.SummaryBytes,
			100*r.MeanHitRatio, r.LoadImbalance, r.HopsDrift)
	}
	for _, r := range runs {
		r.printTables(table, fmt.Sprintf("%s with %s and %s at each site", r.Strategy, r.Policy, english.Plural(r.CacheObjects, "object", "")))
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
