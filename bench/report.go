//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
)

type report struct {
	Connections  int      `json:"connections"`
	Rounds       int      `json:"rounds"`
	RoundSeconds float64  `json:"round_seconds"`
	Skipped      []string `json:"skipped"`
	Results      []result `json:"results"`
}

// A result sums up the rounds of one server at one size.
type result struct {
	Server           string       `json:"server"`
	Size             byteSize     `json:"object_bytes"`
	HitsPerCPUSecond distribution `json:"hits_per_cpu_second"`
	HitsPerSecond    distribution `json:"hits_per_second"`
	// CairnRatio is Cairn's median hits per CPU second over this server's. It
	// is zero for Cairn itself, and in a run without Cairn.
	CairnRatio float64 `json:"cairn_ratio,omitzero"`
}

type distribution struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
}

func summarise(name string, size byteSize, samples []sample) result {
	return result{
		Server:           name,
		Size:             size,
		HitsPerCPUSecond: distributionOf(samples, sample.hitsPerCPUSecond),
		HitsPerSecond:    distributionOf(samples, sample.hitsPerSecond),
	}
}

func distributionOf(samples []sample, measure func(sample) float64) distribution {
	var values []float64
	for _, s := range samples {
		values = append(values, measure(s))
	}
	slices.Sort(values)
	last := len(values) - 1
	return distribution{Median: (values[last/2] + values[(last+1)/2]) / 2, Min: values[0], Max: values[last]}
}

// compareWithCairn fills in CairnRatio for results of one size.
func compareWithCairn(results []result) {
	cairn := slices.IndexFunc(results, func(r result) bool { return r.Server == cairnName })
	if cairn < 0 {
		return
	}
	for i := range results {
		if i != cairn {
			results[i].CairnRatio = results[cairn].HitsPerCPUSecond.Median / results[i].HitsPerCPUSecond.Median
		}
	}
}

func (r report) writeJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(r)
}

func (r report) writeTable(w io.Writer) error {
	var text strings.Builder
	fmt.Fprintf(&text, "Medians of %d x %g s, %d connections. Spread is (max - min) / median.\n\n", r.Rounds, r.RoundSeconds, r.Connections)
	text.WriteString("object\tserver\thits/CPU s\tmin\tmax\tspread\thits/s\tcairn/server\t\n")
	for _, res := range r.Results {
		ratio := "-"
		if res.CairnRatio > 0 {
			ratio = fmt.Sprintf("%.2f", res.CairnRatio)
		}
		d := res.HitsPerCPUSecond
		fmt.Fprintf(&text, "%v\t%s\t%.0f\t%.0f\t%.0f\t%.1f%%\t%.0f\t%s\t\n",
			res.Size, res.Server, d.Median, d.Min, d.Max, 100*(d.Max-d.Min)/d.Median, res.HitsPerSecond.Median, ratio)
	}
	if len(r.Skipped) > 0 {
		fmt.Fprintf(&text, "\nSkipped, not installed: %s\n", strings.Join(r.Skipped, ", "))
	}

	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.AlignRight)
	if _, err := io.WriteString(table, text.String()); err != nil {
		return err
	}
	return table.Flush()
}
