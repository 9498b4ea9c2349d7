package main

import (
	"context"
	"fmt"
	"text/tabwriter"

	"github.com/dustin/go-humanize"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

type statusCommand struct{ remote }

func (c *statusCommand) Run(ctx context.Context, term *console) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	fleet, err := client.Fleet(ctx)
	if err != nil {
		return err
	}
	if c.JSON {
		return printJSON(term.out, fleet)
	}

	table := tabwriter.NewWriter(term.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NODE\tSITE\tSTATUS\tGOSSIP\tWEIGHT\tRING\tOBJECTS\tMEMORY\tDISK\tREQUESTS\tLOCAL\tPEER\tORIGIN")
	for _, m := range fleet {
		gossip := "-"
		if m.Gossip.IsValid() {
			gossip = m.Gossip.String()
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%g\t%.1f%%\t%s\n", m.Name, m.Site, condition(m), gossip, m.Weight, 100*m.Share, traffic(m.Node))
	}
	return table.Flush()
}

func condition(m admin.FleetMember) string {
	switch {
	case m.Status != cooperation.Alive:
		return string(m.Status)
	case m.Draining:
		return "draining"
	case m.Unhealthy:
		return "unhealthy"
	case m.Node == nil:
		return "silent"
	case !m.Node.Ready:
		return "joining"
	}
	return string(m.Status)
}

func traffic(s *admin.Status) string {
	if s == nil {
		return "-\t-\t-\t-\t-\t-\t-"
	}
	a := s.Answers
	total := a.Local + a.Peer + a.Origin + a.Own
	share := func(count int64) float64 { return 100 * float64(count) / float64(max(total, 1)) }
	return fmt.Sprintf("%d\t%s of %s\t%s\t%d\t%.1f%%\t%.1f%%\t%.1f%%", s.Objects, humanize.IBytes(uint64(s.Bytes)),
		humanize.IBytes(uint64(s.Memory)), humanize.IBytes(uint64(s.DiskBytes)), total, share(a.Local), share(a.Peer), share(a.Origin))
}
