package main

import (
	"fmt"
	"slices"

	"github.com/alecthomas/kong"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/fleet/acme"
	"github.com/cairnproxy/cairn/internal/route"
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
	if err != nil {
		return err
	}
	for _, warning := range route.Warnings(&cfg) {
		fmt.Fprintln(term.err, "cairn: warning:", warning)
	}
	if !c.Quiet {
		acme.UsePorts(&cfg)
		_, err = fmt.Fprint(term.out, withPresetsExpanded(cfg), overheadsAsComments(cfg))
	}
	return err
}

// withPresetsExpanded returns valid settings as a file that means the same, and has rules in place of presets.
func withPresetsExpanded(cfg config.Config) string {
	var comments string
	expand := func(preset *string, where string) []config.Rule {
		rules, _ := config.Preset(*preset) // valid
		if rules != nil {
			comments += fmt.Sprintf("# The preset %s is expanded into %d rules of %s.\n", *preset, len(rules), where)
		}
		*preset = ""
		return rules
	}
	written := cfg
	cfg.Routes = slices.Clone(cfg.Routes)
	cfg.Rules = slices.Concat(expand(&cfg.Preset, "the top level"), route.OverPresets(&written, &config.Route{}), written.Rules)
	for i := range cfg.Routes {
		r := &cfg.Routes[i]
		if first := slices.Concat(expand(&r.Preset, fmt.Sprintf("routes[%d]", i)), route.OverPresets(&written, &written.Routes[i])); first != nil {
			r.Rules = slices.Concat(first, written.Rules, r.Rules) // repeated, because the top-level rules must win over a preset's
		}
	}
	return comments + cfg.String()
}
