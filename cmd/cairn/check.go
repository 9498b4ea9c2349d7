package main

import (
	"fmt"

	"github.com/alecthomas/kong"

	"github.com/cairnproxy/cairn/proxy"
)

type checkCommand struct {
	File  string   `arg:"" help:"A YAML file for cairn serve --config."`
	Quiet bool     `short:"q" env:"-" help:"Print only what is wrong."`
	Flags settings `embed:""`
}

func (*checkCommand) Help() string {
	return `Flags and the environment count as they would for serve.

Examples:

    cairn check /etc/cairn/cairn.yaml
    cairn check --quiet cairn.yaml --memory 1GiB`
}

func (c *checkCommand) Run(term *console, line *kong.Context) error {
	cfg, err := c.Flags.over(c.File, line)
	if err == nil {
		err = proxy.Check(cfg)
	}
	if err == nil && !c.Quiet {
		_, err = fmt.Fprint(term.out, cfg.String(), overheadsAsComments(cfg))
	}
	return err
}
