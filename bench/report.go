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

// A result sums up one figure over the rounds of one server in one trial.
type result struct {
	Trial  string `json:"trial"`
	Server string `json:"server"`
	Unit   string `json:"unit"`
	distribution
	// CairnRatio is Cairn's median over this server's. It is zero for Cairn itself, and
	// in a run without Cairn.
	CairnRatio float64 `json:"cairn_ratio,omitzero"`
}

type distribution struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
}

func summarise(trial, server string, rounds [][]figure) (results []result) {
	for i, f := range rounds[0] {
		var values []float64
		for _, round := range rounds {
			values = append(values, round[i].value)
		}
		slices.Sort(values)
		last := len(values) - 1
		spread := distribution{Median: (values[last/2] + values[(last+1)/2]) / 2, Min: values[0], Max: values[last]}
		results = append(results, result{Trial: trial, Server: server, Unit: f.unit, distribution: spread})
	}
	return results
}

// compareWithCairn groups the results of one trial by their unit, and fills in CairnRatio.
func compareWithCairn(results []result) []result {
	slices.SortStableFunc(results, func(a, b result) int { return strings.Compare(a.Unit, b.Unit) })
	for i, other := range results {
		cairn := slices.IndexFunc(results, func(r result) bool { return r.Server == cairnName && r.Unit == other.Unit })
		if cairn >= 0 && cairn != i && other.Median != 0 {
			results[i].CairnRatio = results[cairn].Median / other.Median
		}
	}
	return results
}

func (r report) writeJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(r)
}

func (r report) writeTable(w io.Writer) error {
	var text strings.Builder
	fmt.Fprintf(&text, "Medians of %d x %g s, %d connections.\n\n", r.Rounds, r.RoundSeconds, r.Connections)
	text.WriteString("trial\tserver\tmedian\tmin\tmax\tcairn/server\t\n")
	for _, res := range r.Results {
		ratio := "-"
		if res.CairnRatio > 0 {
			ratio = fmt.Sprintf("%.2f", res.CairnRatio)
		}
		fmt.Fprintf(&text, "%s\t%s\t%.1f\t%.1f\t%.1f\t%s\t  %s\n", res.Trial, res.Server, res.Median, res.Min, res.Max, ratio, res.Unit)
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
