package main

import (
	"fmt"
	"io"
	"slices"

	"github.com/cairnproxy/cairn/internal/base/enum"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
	"github.com/cairnproxy/cairn/internal/offline/sim"
)

// breakdown is a value of simulate's --by.
type breakdown uint8

const (
	bySite breakdown = iota
	byPopularity
	byTime
)

func (b *breakdown) UnmarshalText(text []byte) error {
	return enum.Parse(b, "breakdown", text, []string{"site", "popularity", "time"})
}

// breakdowns holds the tables that --by has asked for.
type breakdowns struct {
	BySite       []siteLoad        `json:"by_site,omitempty"`
	ByPopularity []popularityGroup `json:"by_popularity,omitempty"`
	ByTime       []requestCosts    `json:"by_time,omitempty"`
}

type siteLoad struct {
	Site          topology.Site `json:"site"`
	Label         string        `json:"label,omitempty"`
	Requests      int64         `json:"client_requests"`
	Lookups       int64         `json:"lookups"`
	Hits          int64         `json:"hits"`
	HitRatio      float64       `json:"hit_ratio"`
	Load          float64       `json:"load"` // its hits for each request in the network
	OriginFetches int64         `json:"origin_fetches"`
}

func (l siteLoad) name() string {
	if l.Label == "" || l.Label == string(l.Site) {
		return string(l.Site)
	}
	return string(l.Site) + " " + l.Label
}

type popularityGroup struct {
	FirstRank int64 `json:"first_rank"`
	LastRank  int64 `json:"last_rank"`
	requestCosts
}

func (c *simulateCommand) ranking() sim.Ranking {
	switch {
	case !slices.Contains(c.By, byPopularity):
		return sim.Unranked
	case c.Trace != "":
		return sim.ByRequests
	}
	return sim.ByNumber
}

// siteLoads returns the loads in the order in which the map names its sites.
func siteLoads(m topology.Map, r sim.Result) (loads []siteLoad) {
	simulated := map[topology.Site]sim.Load{}
	for _, l := range r.Sites {
		simulated[l.Site] = l
	}
	for _, site := range m.Sites {
		if l, found := simulated[site]; found {
			loads = append(loads, siteLoad{site, m.Labels[site], l.Requests, l.Lookups, l.Hits, l.HitRatio(), perRequest(l.Hits, r.Tally), l.Origin})
		}
	}
	return loads
}

func (c *simulateCommand) breakDown(m topology.Map, r sim.Result) (b breakdowns) {
	if slices.Contains(c.By, bySite) {
		b.BySite = siteLoads(m, r)
	}
	for _, g := range r.Groups {
		b.ByPopularity = append(b.ByPopularity, popularityGroup{g.FirstRank, g.LastRank, costsOf(g.Tally)})
	}
	if slices.Contains(c.By, byTime) {
		for _, period := range r.Periods {
			b.ByTime = append(b.ByTime, costsOf(period))
		}
	}
	return b
}

// printTables writes a table for each breakdown, with tabs between the columns.
func (b breakdowns) printTables(table io.Writer, run string) {
	const costHeadings = "REQUESTS\tHOPS\tORIGIN SHARE\tHUNTING HOPS"
	costs := func(c requestCosts) string {
		return fmt.Sprintf("%d\t%.2f\t%.1f%%\t%.2f", c.Requests, c.MeanHops, 100*c.OriginShare, c.HuntingHops)
	}
	if b.BySite != nil {
		fmt.Fprintf(table, "\n%s, by site:\n\nSITE\tCLIENT REQUESTS\tLOOKUPS\tHIT RATIO\tLOAD\tORIGIN FETCHES\n", run)
	}
	for _, l := range b.BySite {
		fmt.Fprintf(table, "%s\t%d\t%d\t%.1f%%\t%.1f%%\t%d\n",
			quoteUnprintable(l.name()), l.Requests, l.Lookups, 100*l.HitRatio, 100*l.Load, l.OriginFetches)
	}
	if b.ByPopularity != nil {
		fmt.Fprintf(table, "\n%s, by popularity:\n\nRANKS\t%s\n", run, costHeadings)
	}
	for _, g := range b.ByPopularity {
		fmt.Fprintf(table, "%d-%d\t%s\n", g.FirstRank, g.LastRank, costs(g.requestCosts))
	}
	if b.ByTime != nil {
		fmt.Fprintf(table, "\n%s, by time:\n\nPERIOD\t%s\n", run, costHeadings)
	}
	for i, period := range b.ByTime {
		fmt.Fprintf(table, "%d\t%s\n", i+1, costs(period))
	}
}
