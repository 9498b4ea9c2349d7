package main

import (
	"context"
	"fmt"
	"strings"
)

type forgetCommand struct {
	Name string `arg:"" help:"The member, as cairn status lists it."`
	remote
}

func (*forgetCommand) Help() string {
	return `Purges then no longer wait for the member, and nothing more is kept for it. If it does
return, it revalidates or discards the objects that may have changed meanwhile.

Examples:

    cairn forget cache-3`
}

func (c *forgetCommand) Run(ctx context.Context, term *console) error {
	if strings.Trim(c.Name, ". ") == "" {
		return usageError("give the name of a member, as cairn status lists it")
	}
	client, err := c.client()
	if err != nil {
		return err
	}
	reply, err := client.Forget(ctx, c.Name)
	switch {
	case err != nil:
	case c.JSON:
		err = printJSON(term.out, reply)
	case len(reply.Pending) == 0:
		_, err = fmt.Fprintf(term.out, "%s is forgotten on every node\n", c.Name)
	default:
		_, err = fmt.Fprintf(term.out, "%s is forgotten, but not yet on %s\n", c.Name, strings.Join(reply.Pending, ", "))
	}
	return err
}
