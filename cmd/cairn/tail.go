package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/cairnproxy/cairn/internal/base/printable"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

type tailCommand struct {
	Prefix string `env:"-" placeholder:"URL" help:"Only requests at or beneath a URL, by whole path segments."`
	Source string `env:"-" placeholder:"local|peer|origin|own" help:"Only those that were answered from there."`
	remote
}

func (*tailCommand) Help() string {
	return `Examples:

    cairn tail --source origin
    cairn tail --prefix https://example.com/api/ --json`
}

func (c *tailCommand) Run(ctx context.Context, term *console) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	lines := newLineEncoder(term.out)
	err = client.Tail(ctx, admin.TailFilter{Prefix: c.Prefix, Source: strings.ToLower(c.Source)}, func(line admin.TailLine) (err error) {
		switch r := line.Request; {
		case r == nil:
			_, err = fmt.Fprintln(term.err, "cairn:", printable.Escape(line.Notice))
		case c.JSON:
			err = lines.Encode(r)
		default:
			_, err = fmt.Fprintln(term.out, printable.Escape(fmt.Sprintf("%s %s %3d %-6s %-14s %7.1fms %s %s",
				r.Time.Local().Format("15:04:05.000"), r.Node, r.Status, r.Source, cmp.Or(r.Reason, "-"), 1000*r.Seconds, r.Method, r.URL)))
		}
		return err
	})
	if ctx.Err() != nil {
		return nil
	}
	return cmp.Or(err, errors.New("the node has stopped"))
}
