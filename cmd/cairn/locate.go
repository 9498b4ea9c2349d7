package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/cairnproxy/cairn/internal/observe/admin"
)

type locateCommand struct {
	URL string `arg:"" help:"An absolute URL, as clients ask for it."`
	remote
}

func (c *locateCommand) Run(ctx context.Context, term *console) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	l, err := client.Locate(ctx, c.URL)
	if err != nil {
		return err
	}
	if c.JSON {
		return printJSON(term.out, l)
	}

	table := tabwriter.NewWriter(term.out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "name\t%s\nowner\t%s\n", l.Name, cmp.Or(l.Owner, "none: no node has any weight"))
	for _, held := range l.Holders {
		fmt.Fprintf(table, "held by\t%s: %s\n", held.Node, describe(held))
	}
	if !l.Cached && l.Reason == "partial" {
		fmt.Fprintf(table, "partly cached\t%s (%s)\n", l.Explanation, l.Reason)
	} else if !l.Cached {
		fmt.Fprintf(table, "not cached\t%s (%s)\n", l.Explanation, l.Reason)
	}
	if l.Silent != nil {
		fmt.Fprintf(table, "no answer\t%s\n", strings.Join(l.Silent, ", "))
	}
	return table.Flush()
}

func describe(c admin.Copy) string {
	seconds := func(n int64) time.Duration { return time.Duration(n) * time.Second }
	scheme, _, _ := strings.Cut(c.URL, ":")
	text := fmt.Sprintf("%s, status %d, %s, age %v, ", scheme, c.Status, humanize.IBytes(uint64(c.Size)), seconds(c.Age))
	if c.TTL > 0 {
		text += fmt.Sprintf("fresh for %v", seconds(c.TTL))
	} else {
		text += fmt.Sprintf("stale for %v", seconds(-c.TTL))
	}
	if c.Encoding != "" {
		text += fmt.Sprintf(", encoded %q", c.Encoding)
	}
	if c.Vary != "" {
		text += fmt.Sprintf(", varies on %q", c.Vary)
	}
	if c.SegmentsHeld != nil {
		text += fmt.Sprintf(", in %d segments, of which the fleet has %d", c.Segments, *c.SegmentsHeld)
	} else if c.Segments > 0 {
		text += fmt.Sprintf(", in %d segments", c.Segments)
	}
	if c.Hot {
		text += ", a hot copy"
	}
	return text
}
