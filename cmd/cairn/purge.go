package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/cairnproxy/cairn/internal/observe/admin"
)

type purgeCommand struct {
	URL    string `xor:"what" required:"" env:"-" placeholder:"URL" help:"One URL, in both schemes and all variants."`
	Prefix string `xor:"what" required:"" env:"-" placeholder:"URL" help:"Everything at or beneath a URL, by whole path segments."`
	Tag    string `xor:"what" required:"" env:"-" placeholder:"TAG" help:"Everything with a tag from Surrogate-Key or Cache-Tag."`
	All    bool   `xor:"what" required:"" env:"-" help:"Everything."`
	Soft   bool   `env:"-" help:"Make the objects stale instead of removing them."`
	remote
}

func (*purgeCommand) Help() string {
	return `Examples:

    cairn purge --url https://example.com/a.css
    cairn purge --prefix https://example.com/img/
    cairn purge --tag product-42 --soft`
}

func (c *purgeCommand) Run(ctx context.Context, term *console, line *kong.Context) error {
	// The parser keeps the last of a repeated flag, and the rest would go unpurged.
	seen := map[*kong.Flag]bool{}
	for _, step := range line.Path {
		if step.Flag != nil && seen[step.Flag] {
			return usageError("--" + step.Flag.Name + " is given twice; purge one thing at a time")
		}
		seen[step.Flag] = true
	}
	client, err := c.client()
	if err != nil {
		return err
	}
	reply, err := client.Purge(ctx, admin.Purge{URL: c.URL, Prefix: c.Prefix, Tag: c.Tag, All: c.All, Soft: c.Soft})
	switch {
	case err != nil:
		return err
	case c.JSON:
		err = printJSON(term.out, reply)
	case len(reply.Pending) > 0:
	case reply.Held != nil && !*reply.Held:
		_, err = fmt.Fprintln(term.out, "purged on every node, but none held that URL; cairn list shows what is cached")
	default:
		_, err = fmt.Fprintln(term.out, "purged on every node")
	}
	if len(reply.Pending) > 0 {
		return fmt.Errorf("purged, but not yet on %s; a node applies it as soon as it is back in touch, and cairn forget removes one that will not return", strings.Join(reply.Pending, ", "))
	}
	return err
}
