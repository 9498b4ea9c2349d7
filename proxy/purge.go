package proxy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/cairnproxy/cairn/internal/fleet/purge"
	routing "github.com/cairnproxy/cairn/internal/route"
	"github.com/cairnproxy/cairn/naming"
)

// Purge selects objects by exactly one of URL, Prefix, Tag and All.
type Purge struct {
	// URL is an absolute URL. It covers both schemes and every variant.
	URL string
	// Prefix is written as a URL, and matches whole path segments. One that ends in
	// a slash covers everything beneath it.
	Prefix string
	// Tag is one from a response's Surrogate-Key or Cache-Tag.
	Tag string
	All bool

	// Soft makes the objects stale instead of removing them, so that they can still
	// be revalidated, or served within their stale windows.
	Soft bool
}

// Purge removes objects from the whole fleet. It returns the names of the members
// that have not confirmed it; they apply it as soon as they hear from one that has.
// No other node serves the old objects again. An error means that p is not valid,
// and that nothing was purged.
func (n *Node) Purge(ctx context.Context, p Purge) (pending []string, err error) {
	rules, err := n.rulesOf(p)
	if err != nil {
		return nil, err
	}
	return n.broadcast(ctx, rules...), nil
}

func (n *Node) rulesOf(p Purge) (rules []purge.Rule, err error) {
	given := slices.DeleteFunc([]bool{p.URL != "", p.Prefix != "", p.Tag != "", p.All}, func(set bool) bool { return !set })
	tag := strings.TrimSpace(p.Tag)
	switch limit := int(n.cfg.MaxTargetSize) + 512; {
	case len(given) != 1:
		return nil, errors.New("give exactly one of url, prefix, tag and all")
	case len(p.URL)+len(p.Prefix)+len(p.Tag) > limit:
		return nil, fmt.Errorf("it is over the limit of %d bytes", limit)
	case p.All:
		return []purge.Rule{{Kind: purge.All, Soft: p.Soft}}, nil
	case p.Tag != "" && (tag == "" || strings.ContainsAny(tag, "\r\n")):
		return nil, fmt.Errorf("no response can have the tag %q", p.Tag)
	case p.Tag != "":
		return []purge.Rule{{Kind: purge.Tag, Value: tag, Soft: p.Soft}}, nil
	}

	kind, url := purge.URL, p.URL
	if strings.HasSuffix(strings.TrimSpace(url), "/*") {
		return nil, fmt.Errorf("%q would purge only that very URL; give it as a prefix", url)
	}
	if p.Prefix != "" {
		kind, url = purge.Prefix, strings.TrimSpace(p.Prefix)
		if beneath, starred := strings.CutSuffix(url, "/*"); starred {
			url = beneath + "/"
		} else if strings.HasSuffix(url, "*") {
			return nil, fmt.Errorf("a prefix matches whole path segments, so %q cannot end in a wildcard; end it at a slash", url)
		}
	}
	resources, err := n.resourcesOf(url, kind)
	for _, resource := range resources {
		rules = append(rules, purge.Rule{Kind: kind, Value: string(resource), Soft: p.Soft})
	}
	return rules, err
}

// resourcesOf maps a URL that a person wrote by the same rules as a request. If it
// holds characters that clients escape, it has a resource for each way of sending it.
func (n *Node) resourcesOf(rawURL string, kind purge.Kind) (resources []naming.Name, err error) {
	rawURL = strings.TrimSpace(rawURL)
	var spellings []string
	for _, form := range slices.Compact([]string{rawURL, norm.NFC.String(rawURL), norm.NFD.String(rawURL)}) {
		spellings = append(spellings, escape(form, "%%%02X"), escape(form, "%%%02x"), form)
	}
	for _, spelling := range slices.Compact(spellings) {
		name, err := naming.FromURL(spelling)
		if err != nil && resources == nil {
			return nil, err
		}
		if err != nil {
			continue
		}
		scheme, _, _ := strings.Cut(name.URL(), ":")
		_, target := splitAbsolute(name.URL())
		for _, r := range n.routesOf(name.Host(), target, kind) {
			host, target := name.Host(), target
			if r != nil {
				host, target = r.hostFor(host), routing.Target(&r.rules.Query, target)
			}
			resource, err := naming.AppendResource(nil, scheme, host, target)
			if err == nil && !slices.Contains(resources, naming.Name(resource)) {
				resources = append(resources, naming.Name(resource))
			}
		}
	}
	return resources, nil
}

// routesOf returns the route of a URL, and for a prefix those beneath it too. If this
// node has none for it, the first is nil: another node may, and the URL stands as it is.
func (n *Node) routesOf(host, target string, kind purge.Kind) []*route {
	routes := n.routes.Load()
	own, _ := routes.match(nil, host, target)
	found := []*route{own}
	for _, r := range routes.table.OfHost(host) {
		if kind == purge.Prefix && strings.HasPrefix(r.rules.Path, target) {
			found = append(found, r)
		}
	}
	return found
}

func escape(url, format string) string {
	var escaped []byte
	for _, c := range []byte(url) {
		if c == ' ' || c >= 0x80 {
			escaped = fmt.Appendf(escaped, format, c)
		} else {
			escaped = append(escaped, c)
		}
	}
	return string(escaped)
}
