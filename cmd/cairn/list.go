package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/cairnproxy/cairn/internal/base/printable"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

type listCommand struct {
	Prefix string `env:"-" placeholder:"URL" help:"Only objects at or beneath a URL, by whole path segments."`
	Tag    string `env:"-" placeholder:"TAG" help:"Only those with a tag."`
	remote
}

func (*listCommand) Help() string {
	return `It prints a line for each variant of a URL, in no order: its size, the time for which it
stays fresh, its status, and its node.

Examples:

    cairn list --prefix https://example.com/img/
    cairn list --tag product-42 --json`
}

func (c *listCommand) Run(ctx context.Context, term *console) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	out := bufio.NewWriter(term.out)
	lines := newLineEncoder(out)
	silent, err := client.List(ctx, admin.ListFilter{Prefix: c.Prefix, Tag: c.Tag}, func(o *admin.Object) error {
		if c.JSON {
			return lines.Encode(o)
		}
		fresh := "stale"
		if o.TTL > 0 {
			fresh = (time.Duration(o.TTL) * time.Second).String()
		}
		line := fmt.Sprintf("%9s %10s %3d %s %s %s", humanize.IBytes(uint64(o.Bytes)), fresh, o.Status, o.Node, o.URL, o.Encoding)
		_, err := fmt.Fprintln(out, printable.Escape(strings.TrimRight(line, " ")))
		return err
	})
	if err == nil && silent != nil {
		err = fmt.Errorf("the list lacks the objects of %s, which gave no whole answer", strings.Join(silent, ", "))
	}
	return cmp.Or(out.Flush(), err)
}
