package route

import (
	"encoding/json"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/parse"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/internal/route/match"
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
	// Rules are those that filter parameters.
	Rules []queryRule `json:"rules,omitempty"`

	hosts hostPolicy
}

// queryRule has only the tests of a rule that are about the path. If it has others, it may or may not apply.
type queryRule struct {
	Path      []string     `json:"path,omitempty"`
	PathRegex []string     `json:"path_regex,omitempty"`
	Maybe     bool         `json:"maybe,omitempty"`
	Query     config.Query `json:"query"`

	tests match.Tests
}

// queries returns each filter of parameters that may apply to a target.
func (r *namer) queries(target string) []config.Query {
	all := []config.Query{{Keep: r.Keep, Drop: r.Drop, Sort: r.Sort}}
	path, parameters, hasQuery := strings.Cut(target, "?")
	isAbsent := func(pattern string) bool { return !hasParameter([]string{pattern}, parameters) }
	for _, rule := range r.Rules {
		if !hasQuery || !rule.tests.Hold(&match.Request{Path: plainTarget(path)}) {
			continue
		}
		// Patterns that fit no parameter change nothing for this target. If they were kept, each
		// rule that may or may not apply would double the number of filters.
		rule.Query.AlsoDrop = slices.DeleteFunc(slices.Clone(rule.Query.AlsoDrop), isAbsent)
		before := all
		if !rule.Maybe {
			all = nil
		}
		for _, query := range before {
			after := overlayQuery(query, rule.Query)
			if !slices.ContainsFunc(all, func(known config.Query) bool { return reflect.DeepEqual(known, after) }) {
				all = append(all, after)
			}
		}
	}
	return all
}

func namingOf(routes []*Route) (*Naming, error) {
	var namers []namer
	for _, r := range routes {
		cfg := &r.config
		n := namer{Path: cfg.Path, Origin: r.Addresses[0].String(), OriginHost: cfg.OriginHost, Keep: cfg.Query.Keep, Drop: cfg.Query.Drop, Sort: cfg.Query.Sort}
		for _, rule := range r.ruleSet.rules {
			if m := &rule.Match; !reflect.ValueOf(rule.Query).IsZero() {
				maybe := !match.OnlyOnName(m) || m.Scheme != nil || m.Not != nil
				n.Rules = append(n.Rules, queryRule{Path: m.Path, PathRegex: m.PathRegex, Maybe: maybe, Query: rule.Query})
			}
		}
		for _, n.Host = range parse.List(cfg.Host) {
			namers = append(namers, n)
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
		for i, rule := range r.Rules {
			for _, expression := range rule.PathRegex {
				if _, err := regexp.Compile(expression); err != nil {
					return nil, err
				}
			}
			r.Rules[i].tests = match.Compile(&config.Match{Path: rule.Path, PathRegex: rule.PathRegex}, plainPattern)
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
		for _, query := range r.queries(target) {
			add(r.hosts.HostFor(host), Target(&query, target))
		}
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
