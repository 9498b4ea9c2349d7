package main

import (
	"fmt"

	"github.com/alecthomas/kong"

	"github.com/cairnproxy/cairn/proxy"
)

type checkCommand struct {
	File  string   `arg:"" help:"A YAML file for cairn serve --config."`
	Flags settings `embed:"" hidden:""` // so that the environment counts, as it would for serve
}

func (c *checkCommand) Run(term *console, line *kong.Context) error {
	cfg, err := c.Flags.over(c.File, line)
	if err == nil {
		err = proxy.Check(cfg)
	}
	if err == nil {
		_, err = fmt.Fprint(term.out, cfg)
	}
	return err
}
