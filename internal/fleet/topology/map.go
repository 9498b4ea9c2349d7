package topology

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// The limits of a map.
const (
	MaxSites = 2048
	maxLinks = 65536
)

// Map is a topology as a person gave it, before it is checked.
type Map struct {
	Sites  []Site
	Links  []Link
	Labels map[Site]string
}

// Graph returns the map's graph. A gateway is named by its ID, or else by its label.
func (m Map) Graph(gateways []string) (*Graph, error) {
	var found []Site
	for _, name := range gateways {
		site, err := m.find(strings.TrimSpace(name))
		if err != nil {
			return nil, err
		}
		found = append(found, site)
	}
	g := New(m.Sites, m.Links, found)
	if len(g.sites) == 0 {
		return nil, errors.New("it has no sites")
	}

	first := g.gateways[0]
	apart := slices.DeleteFunc(slices.Clone(m.Sites), func(s Site) bool { return g.Distance(first, s) != Unreachable })
	if len(apart) > 0 {
		return nil, fmt.Errorf("the graph is disconnected: no links lead from the gateway %q to %s", first, some(apart))
	}
	return g, nil
}

func (m Map) find(name string) (Site, error) {
	if slices.Contains(m.Sites, Site(name)) {
		return Site(name), nil
	}
	alike := slices.DeleteFunc(slices.Clone(m.Sites), func(s Site) bool {
		return name == "" || !strings.EqualFold(string(s), name) && !strings.EqualFold(m.Labels[s], name)
	})
	switch len(alike) {
	case 0:
		return "", fmt.Errorf("the gateway %q is not one of its sites, which are %s", name, some(m.Sites))
	case 1:
		return alike[0], nil
	}
	return "", fmt.Errorf("the gateway %q could be any of %s; give the ID of one", name, some(alike))
}

func (m Map) check() error {
	switch {
	case len(m.Sites) > MaxSites:
		return fmt.Errorf("it has more than %d sites, which is the limit", MaxSites)
	case len(m.Links) > maxLinks:
		return fmt.Errorf("it has more than %d links, which is the limit", maxLinks)
	}
	return nil
}

// some lists the first few sites.
func some(sites []Site) string {
	const shown = 8
	var quoted []string
	for _, site := range sites[:min(len(sites), shown)] {
		quoted = append(quoted, fmt.Sprintf("%.40q", site))
	}
	if len(sites) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(quoted, ", "), len(sites)-shown)
	}
	return strings.Join(quoted, ", ")
}
