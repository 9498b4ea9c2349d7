package main

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"strconv"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/pipeline"
	"github.com/cairnproxy/cairn/internal/route"
)

type explainCommand struct {
	URL    string   `arg:"" help:"An absolute URL."`
	Header []string `short:"H" sep:"none" env:"-" placeholder:"'NAME: VALUE'" help:"A field of the request. Repeat it for several."`
	Method string   `short:"X" env:"-" placeholder:"METHOD" help:"The method of the request. The default is GET."`
	Client string   `env:"-" placeholder:"IP" help:"The address that it comes from. The default is 192.0.2.1."`
	JSON   bool     `name:"json" env:"-" help:"Print JSON."`
	Config string   `placeholder:"FILE" help:"The YAML file of cairn serve --config."`
	Flags  settings `embed:""`
}

func (*explainCommand) Help() string {
	return `Nothing is sent. Flags and the environment count as they would for serve.

Examples:

    cairn explain --config cairn.yaml https://example.com/a.css
    cairn explain --config cairn.yaml https://example.com/ -H 'Cookie: currency=EUR'`
}

func (c *explainCommand) Run(term *console, line *kong.Context) error {
	request, err := c.request()
	if err != nil {
		return usageError(err.Error())
	}
	client, err := netip.ParseAddr(cmp.Or(c.Client, "192.0.2.1"))
	if err != nil {
		return usageError(fmt.Sprintf("--client: %q is not an IP address", c.Client))
	}
	cfg, err := c.Flags.over(c.Config, line)
	if err != nil {
		return err
	}
	trusted, _ := netaddr.ParseNetworks(cfg.TrustedProxies) // valid
	routes := route.NewTable(route.Options{Offline: true, Alone: !cfg.InFleet(), TrustedProxies: trusted})
	if err := routes.Reload(&cfg); err != nil {
		return err
	}
	if secure, err := netaddr.HostPort(cfg.TLSListen, ""); err == nil {
		_, port := netaddr.SplitHost(secure)
		number, _ := strconv.ParseUint(port, 10, 16) // valid
		routes.SetTLSPort(uint16(number))
	}

	e := pipeline.Explain(routes, request, client.Unmap())
	if c.JSON {
		return printJSON(term.out, e)
	}
	_, err = io.WriteString(term.out, explanationText(e))
	return err
}

func (c *explainCommand) request() (message.Request, error) {
	request, err := pipeline.RequestFor(strings.ToUpper(cmp.Or(c.Method, http.MethodGet)), c.URL)
	if err != nil {
		return request, err
	}
	err = pipeline.AddFields(&request, c.Header)
	return request, err
}

func explanationText(e pipeline.Explanation) string {
	var text strings.Builder
	row := func(label string, lines ...string) {
		for _, line := range lines {
			if line != "" {
				fmt.Fprintf(&text, "%-9s %s\n", label, line)
				label = ""
			}
		}
	}
	row("Route", cmp.Or(e.Route, "none"))
	row("Rules", cmp.Or(strings.Join(e.Rules, ", "), "none"))
	row("Action", strings.TrimSuffix(e.Action+": "+e.Explanation, ": "))
	row("Name", e.Name)
	if o := e.Origin; o != nil {
		row("Origin", append([]string{o.Address, o.Method + " " + o.Target}, o.Header...)...)
	}
	if r := e.Response; r != nil {
		row("Response", append([]string{strconv.Itoa(r.Status)}, r.Header...)...)
	}
	if e.Origin != nil {
		row("Settings", settingsOf(e.Settings)...)
	}
	return text.String()
}

// settingsOf returns the lines of a rule as a file has them.
func settingsOf(rule config.Rule) (lines []string) {
	_, after, _ := strings.Cut(config.Config{Rules: []config.Rule{rule}}.String(), "\nrules:\n")
	for line := range strings.Lines(after) {
		if !strings.HasPrefix(line, "  ") {
			break
		}
		lines = append(lines, strings.TrimSuffix(line[len("  - "):], "\n"))
	}
	return lines
}
