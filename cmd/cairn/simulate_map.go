package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/cairnproxy/cairn/internal/base/textfile"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

// graph reads --topology, and returns its format too.
func (c *simulateCommand) graph(term *console) (*topology.Graph, string, error) {
	m, err := c.readMap()
	if err != nil {
		return nil, "", err
	}
	gateways := rejoinGateways(c.Gateway)
	if len(gateways) == 0 {
		gateways = []string{string(m.DefaultGateway())}
	}
	graph, err := m.Graph(gateways)
	if err != nil {
		return nil, "", fmt.Errorf("%s: %w", c.Topology, err)
	}
	if warning := m.Warning(graph); warning != "" {
		fmt.Fprintf(term.err, "cairn: %s: warning: %s\n", quoteUnprintable(c.Topology), warning)
	}
	return graph, cmp.Or(m.Format, "built-in"), nil
}

// rejoinGateways mends Rocketfuel's names, such as "Oslo,+Norway1", which the flag splits at the comma.
func rejoinGateways(parts []string) (names []string) {
	for _, part := range parts {
		if strings.HasPrefix(part, "+") && len(names) > 0 {
			names[len(names)-1] += "," + part
		} else {
			names = append(names, part)
		}
	}
	return names
}

func (c *simulateCommand) readMap() (topology.Map, error) {
	m, isBuiltin, err := topology.Builtin(c.Topology, c.Seed)
	if err != nil {
		return m, usageError("--topology " + err.Error())
	}
	if isBuiltin {
		return m, nil
	}
	text, err := textfile.Read(c.Topology, 32<<20)
	if errors.Is(err, os.ErrNotExist) {
		err = fmt.Errorf("%w; --topology takes a file, or line:N, tree:N or random:N", err)
	}
	if err != nil {
		return m, err
	}
	m, err = topology.Parse(text)
	if err != nil {
		return m, fmt.Errorf("%s: %w", c.Topology, err)
	}
	return m, nil
}

// siteMap says what was simulated.
type siteMap struct {
	Format   string   `json:"format"`
	Sites    int      `json:"sites"`
	Links    int      `json:"links"`
	Gateways []string `json:"gateways"`
}

func newSiteMap(graph *topology.Graph, format string) siteMap {
	m := siteMap{Format: format, Sites: len(graph.Sites())}
	for _, site := range graph.Sites() {
		m.Links += len(graph.Neighbours(site))
		if graph.ToOrigin(site) == 1 {
			m.Gateways = append(m.Gateways, quoteUnprintable(string(site)))
		}
	}
	m.Links /= 2 // each was counted at both ends
	return m
}

func (m siteMap) String() string {
	return fmt.Sprintf("%s, %s (%s), with the origin behind %s",
		english.Plural(m.Sites, "site", ""), english.Plural(m.Links, "link", ""), m.Format, strings.Join(m.Gateways, " and "))
}
