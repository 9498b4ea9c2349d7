package route

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/naming"
)

// Naming is the part of a node's routes that decides which resource a URL is. Nodes tell each other
// theirs, because a purge must reach the objects of all, and they differ during a rollout.
type Naming struct {
	text    string
	matcher *matcher[*namer]
}

// namer is that part of one route. Its JSON is stored, and sent to peers.
type namer struct {
	Host       string   `json:"host,omitempty"`
	Path       string   `json:"path,omitempty"`
	Origin     string   `json:"origin"`
	OriginHost string   `json:"origin_host"`
	Keep       []string `json:"keep,omitempty"`
	Drop       []string `json:"drop,omitempty"`
	Sort       bool     `json:"sort,omitempty"`

	hosts hostPolicy
}

func namingOf(routes []*Route, defaults *Settings) (*Naming, error) {
	namers := make([]namer, len(routes))
	for i, r := range routes {
		rules := &r.Rules
		namers[i] = namer{
			Host: rules.Host, Path: rules.Path, Origin: r.Addresses[0].String(), OriginHost: cmp.Or(rules.OriginHost, defaults.OriginHost),
			Keep: rules.Query.Keep, Drop: rules.Query.Drop, Sort: rules.Query.Sort,
		}
	}
	text, _ := json.Marshal(namers) // plain strings cannot fail
	return ParseNaming(string(text))
}

// ParseNaming reads what [Naming.String] has returned.
func ParseNaming(text string) (*Naming, error) {
	var namers []namer
	if err := json.Unmarshal([]byte(text), &namers); err != nil {
		return nil, err
	}
	n := &Naming{text: text, matcher: newMatcher[*namer]()}
	for _, r := range namers {
		address, err := origin.ParseAddress(r.Origin)
		if err != nil {
			return nil, err
		}
		r.hosts = newHostPolicy(r.OriginHost, address, false)
		n.matcher.Add(r.Host, r.Path, &r)
	}
	return n, nil
}

func (n *Naming) String() string { return n.text }

// Namings are several ways to name objects, of which the first is this node's.
type Namings []*Naming

// Resources returns each resource that a request may have been stored as.
func (all Namings) Resources(scheme, host, target string) []naming.Name {
	return all.resources(scheme, host, target, false)
}

// Prefixes is Resources for a prefix, which the routes beneath it may name in their own ways.
func (all Namings) Prefixes(scheme, host, prefix string) []naming.Name {
	return all.resources(scheme, host, prefix, true)
}

func (all Namings) resources(scheme, host, target string, andBeneath bool) (resources []naming.Name) {
	scratch := make([]byte, 0, len(host)+len(target)+8)
	add := func(host, target string) {
		resource, err := naming.AppendResource(scratch, scheme, host, target)
		if err == nil && !slices.Contains(resources, naming.Name(resource)) {
			resources = append(resources, naming.Name(resource))
		}
	}
	addBy := func(r *namer) {
		add(r.hosts.HostFor(host), Target(&config.Query{Keep: r.Keep, Drop: r.Drop, Sort: r.Sort}, target))
	}
	for i, n := range all {
		if r, _ := n.matcher.Match(scratch, host, target); r != nil {
			addBy(r)
		} else if i == 0 { // a node of the first release may have a route, and does not say
			add(host, target)
		}
		if !andBeneath {
			continue
		}
		for _, r := range n.matcher.OfHost(host) {
			if strings.HasPrefix(r.Path, target) {
				addBy(r)
			}
		}
	}
	return resources
}
