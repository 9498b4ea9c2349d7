// Package match is the tests by which a rule chooses its requests. They are compiled at load, and
// the usual ones allocate nothing.
package match

import (
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// Request is what the tests can see.
type Request struct {
	Method, Scheme string
	Host           string // in lower case, without a port
	Path, Query    string
	Header         message.Header
	Client         netip.Addr
	Fragment       bool
}

// Tests are those of one rule, which must all hold.
type Tests []func(*Request) bool

// Hold reports whether a request passes all the tests.
func (tests Tests) Hold(r *Request) bool {
	for _, test := range tests {
		if !test(r) {
			return false
		}
	}
	return true
}

// Compile returns the tests of a valid match, the cheapest first. plain normalises each path
// pattern.
func Compile(m *config.Match, plain func(string) string) (tests Tests) {
	add := func(given int, test func(*Request) bool) {
		if given > 0 {
			tests = append(tests, test)
		}
	}
	if m.Fragment != nil {
		tests = append(tests, func(r *Request) bool { return r.Fragment == *m.Fragment })
	}
	add(len(m.Scheme), func(r *Request) bool { return message.OneOf(r.Scheme, m.Scheme...) })
	add(len(m.Method), func(r *Request) bool {
		return message.OneOf(r.Method, m.Method...) || (r.Method == http.MethodHead && message.OneOf(http.MethodGet, m.Method...))
	})

	hosts, paths := NewPatterns(mapped(m.Host, HostName)), NewPatterns(mapped(m.Path, plain))
	networks, _ := netaddr.ParseNetworks(m.Client) // valid
	expressions := mapped(m.PathRegex, regexTest)
	add(len(hosts), func(r *Request) bool { return hosts.Matches(r.Host) })
	add(len(paths), func(r *Request) bool { return paths.Matches(r.Path) })
	add(len(m.Client), func(r *Request) bool { return networks.Contains(r.Client) })

	for _, name := range slices.Sorted(maps.Keys(m.Header)) {
		tests = append(tests, headerTest(name, NewPatterns(m.Header[name])))
	}
	for _, name := range slices.Sorted(maps.Keys(m.Cookie)) {
		tests = append(tests, cookieTest(NewPattern(name), NewPatterns(m.Cookie[name])))
	}
	for _, name := range slices.Sorted(maps.Keys(m.Query)) {
		tests = append(tests, queryTest(NewPattern(name), NewPatterns(m.Query[name])))
	}
	add(len(expressions), func(r *Request) bool {
		return slices.ContainsFunc(expressions, func(matches func(string) bool) bool { return matches(r.Path) })
	})
	if m.Not != nil {
		inner := Compile(m.Not, plain)
		tests = append(tests, func(r *Request) bool { return !inner.Hold(r) })
	}
	return tests
}

func mapped[T any](texts []string, f func(string) T) (results []T) {
	for _, text := range texts {
		results = append(results, f(text))
	}
	return results
}

// regexTest looks first for the text that an expression begins with, which rules out most paths at little cost.
func regexTest(text string) func(path string) bool {
	expression, start := regexp.MustCompile(text), ""
	if unanchored, err := regexp.Compile(strings.TrimPrefix(text, "^")); err == nil {
		start, _ = unanchored.LiteralPrefix()
	}
	return func(path string) bool { return strings.Contains(path, start) && expression.MatchString(path) }
}

// The loops below have functions of their own. In a closure that is inlined, a range over a function allocates.

func headerTest(name string, values Patterns) func(*Request) bool {
	wanted := NewPattern(strings.ToLower(name))
	return func(r *Request) bool { return hasField(r.Header, wanted, values) }
}

func hasField(h message.Header, name Pattern, values Patterns) bool {
	for have, value := range h.All() {
		if name.matchesFold(have) && values.Matches(value) {
			return true
		}
	}
	return false
}

func cookieTest(name Pattern, values Patterns) func(*Request) bool {
	return func(r *Request) bool { return hasCookie(r.Header, name, values) }
}

func hasCookie(h message.Header, name Pattern, values Patterns) bool {
	for have, value := range h.Cookies {
		if name.Matches(have) && values.Matches(strings.Trim(value, `"`)) {
			return true
		}
	}
	return false
}

func queryTest(name Pattern, values Patterns) func(*Request) bool {
	return func(r *Request) bool { return r.Query != "" && hasParameter(r.Query, name, values) }
}

func hasParameter(query string, name Pattern, values Patterns) bool {
	for pair := range strings.SplitSeq(query, "&") {
		if have, value, _ := strings.Cut(pair, "="); pair != "" && name.Matches(decoded(have)) && values.Matches(decoded(value)) {
			return true
		}
	}
	return false
}

func decoded(text string) string {
	if plain, err := url.QueryUnescape(text); err == nil {
		return plain
	}
	return text
}

// HostName returns a Host in lower case, without its port or a final dot.
func HostName(host string) string {
	if i := strings.LastIndexByte(host, ':'); i > strings.LastIndexByte(host, ']') {
		host = host[:i]
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}

// OnlyOnName reports whether a match depends on nothing but the path and the scheme, which are
// part of every name.
func OnlyOnName(m *config.Match) bool {
	others := len(m.Host) + len(m.Method) + len(m.Client) + len(m.Header) + len(m.Cookie) + len(m.Query)
	return others == 0 && m.Fragment == nil && (m.Not == nil || OnlyOnName(m.Not))
}
