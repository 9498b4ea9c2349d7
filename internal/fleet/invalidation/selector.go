package invalidation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

// Selector is a purge as a person writes it: exactly one of URL, Prefix, Tag and All.
type Selector struct {
	URL, Prefix, Tag string
	All, Soft        bool
}

// Purge is [Purger.Broadcast] for a selector. An error means that the selector is not valid,
// and that nothing was purged.
func (p *Purger) Purge(ctx context.Context, s Selector) (unconfirmed []string, err error) {
	// A peer's confirmation may reveal that it names objects in a way that this node did not know of.
	// So the loop goes on until the selector yields no new rule.
	var issued []purge.Rule
	for {
		rules, err := p.rulesOf(s)
		rules = slices.DeleteFunc(rules, func(rule purge.Rule) bool { return slices.Contains(issued, rule) })
		if len(rules) == 0 || err != nil {
			return unconfirmed, err
		}
		unconfirmed = p.Broadcast(ctx, rules...)
		issued = append(issued, rules...)
	}
}

func (p *Purger) rulesOf(s Selector) (rules []purge.Rule, err error) {
	given := slices.DeleteFunc([]bool{s.URL != "", s.Prefix != "", s.Tag != "", s.All}, func(set bool) bool { return !set })
	tag := strings.TrimSpace(s.Tag)
	switch limit := p.opts.MaxTargetSize + 512; {
	case len(given) != 1:
		return nil, errors.New("give exactly one of url, prefix, tag and all")
	case len(s.URL)+len(s.Prefix)+len(s.Tag) > limit:
		return nil, fmt.Errorf("it is over the limit of %d bytes", limit)
	case s.All:
		return []purge.Rule{{Kind: purge.All, Soft: s.Soft}}, nil
	case s.Tag != "" && (tag == "" || strings.ContainsAny(tag, "\r\n")):
		return nil, fmt.Errorf("no response can have the tag %q", s.Tag)
	case s.Tag != "":
		return []purge.Rule{{Kind: purge.Tag, Value: tag, Soft: s.Soft}}, nil
	}

	kind, url := purge.URL, s.URL
	if strings.HasSuffix(strings.TrimSpace(url), "/*") {
		return nil, fmt.Errorf("%q would purge only that very URL; give it as a prefix", url)
	}
	if s.Prefix != "" {
		kind, url = purge.Prefix, strings.TrimSpace(s.Prefix)
		if beneath, starred := strings.CutSuffix(url, "/*"); starred {
			url = beneath + "/"
		} else if strings.HasSuffix(url, "*") {
			return nil, fmt.Errorf("a prefix matches whole path segments, so %q cannot end in a wildcard; end it at a slash", url)
		}
	}
	resources, err := p.Resources(url, kind)
	for _, resource := range resources {
		rules = append(rules, purge.Rule{Kind: kind, Value: string(resource), Soft: s.Soft})
	}
	return rules, err
}

// Resources returns the names under which any node may have stored a URL that a person wrote, this
// node's first. A URL with characters that clients escape gets a name for each way of escaping them.
func (p *Purger) Resources(rawURL string, kind purge.Kind) (resources []naming.Name, err error) {
	rawURL = strings.TrimSpace(rawURL)
	resourcesOf := p.roster.namings().Resources
	if kind == purge.Prefix {
		resourcesOf = p.roster.namings().Prefixes
	}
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
		_, target := message.SplitAbsolute(name.URL())
		for _, resource := range resourcesOf(scheme, name.Host(), target) {
			if !slices.Contains(resources, resource) {
				resources = append(resources, resource)
			}
		}
	}
	return resources, nil
}

// Escape returns a URL as a browser would send it.
func Escape(url string) string { return escape(url, "%%%02X") }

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

// PathRules returns the rules for what begins with a path, to the byte, or is that very path. An
// empty host stands for any.
func (p *Purger) PathRules(scheme, host, path string, exact, soft bool) (rules []purge.Rule) {
	resources := p.roster.namings().Prefixes(scheme, cmp.Or(host, "any"), path)
	for _, start := range resources {
		if host == "" {
			start = start[strings.IndexByte(string(start), byte(naming.Path)):]
		}
		if rule := purge.PathStart(start, exact, soft); !slices.Contains(rules, rule) {
			rules = append(rules, rule)
		}
	}
	return rules
}
