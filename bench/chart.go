//go:build linux

package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/internal/offline/plot"
)

// chart draws the peers' hits for each CPU second as shares of Cairn's, against the size.
func (r report) chart() plot.Chart {
	chart := plot.Chart{
		Title: "Hits for each CPU second, as a share of Cairn's", XLabel: "Size of the object", YLabel: "Higher is faster",
		FormatX: func(x float64) string { return byteSize(x).String() },
		FormatY: func(y float64) string { return fmt.Sprintf("%.0f%%", 100*y) },
	}
	for _, res := range r.Results {
		size, err := parseSize(strings.TrimPrefix(res.Trial, "hit-"))
		if err != nil || res.Server == stockNginxName {
			continue
		}
		i := slices.IndexFunc(chart.Series, func(s plot.Series) bool { return s.Name == res.Server })
		if i < 0 {
			i, chart.Series = len(chart.Series), append(chart.Series, plot.Series{Name: res.Server})
		}
		chart.Series[i].Points = append(chart.Series[i].Points, plot.Point{X: float64(size), Y: 1 / cmp.Or(res.CairnRatio, 1)})
	}
	return chart
}
