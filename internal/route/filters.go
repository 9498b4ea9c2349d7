package route

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// matches reports whether name fits a pattern, in which a final * is any ending.
func matches(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		start, open := strings.CutSuffix(pattern, "*")
		return name == pattern || (open && strings.HasPrefix(name, start))
	})
}

func kept(keep, drop []string, name string) bool {
	return (len(keep) == 0 || matches(keep, name)) && !matches(drop, name)
}

func nameOf(pair string) string {
	name, _, _ := strings.Cut(pair, "=")
	return strings.TrimSpace(name)
}

func parameterName(pair string) string {
	if decoded, err := url.QueryUnescape(nameOf(pair)); err == nil {
		return decoded
	}
	return nameOf(pair)
}

// hasParameter reports whether the name of some parameter of a query fits one of the patterns.
func hasParameter(patterns []string, query string) bool {
	for pair := range strings.SplitSeq(query, "&") {
		if pair != "" && matches(patterns, parameterName(pair)) {
			return true
		}
	}
	return false
}

// Target returns a request's target as the query rules leave it. Parameters keep
// their bytes, and those of one name keep their order.
func Target(rules *config.Query, target string) string {
	if len(rules.Keep)+len(rules.Drop) == 0 && !rules.Sort {
		return target
	}
	path, query, hasQuery := strings.Cut(target, "?")
	if !hasQuery {
		return target
	}
	pairs, unchanged := make([]string, 0, 16), true
	for pair := range strings.SplitSeq(query, "&") {
		if pair != "" && kept(rules.Keep, rules.Drop, parameterName(pair)) {
			pairs = append(pairs, pair)
		} else {
			unchanged = false
		}
	}
	byName := func(a, b string) int { return cmp.Compare(parameterName(a), parameterName(b)) }
	if rules.Sort && !slices.IsSortedFunc(pairs, byName) {
		slices.SortStableFunc(pairs, byName)
		unchanged = false
	}
	switch {
	case unchanged:
		return target
	case len(pairs) == 0:
		return path
	}
	return path + "?" + strings.Join(pairs, "&")
}

// Cookies returns the cookies that a filter leaves of a request's, as one value. Those named in
// spared stay in any case.
func Cookies(rules *config.Cookies, spared []string, h message.Header) (left string) {
	for line, rest, found := h.Cut("Cookie"); found; line, rest, found = rest.Cut("Cookie") {
		for pair := range strings.SplitSeq(line, ";") {
			pair = strings.TrimSpace(pair)
			if pair == "" || (!kept(rules.Keep, rules.Drop, nameOf(pair)) && !slices.Contains(spared, nameOf(pair))) {
				continue
			}
			if left != "" {
				left += "; "
			}
			left += pair
		}
	}
	return left
}

// HasOtherCookies reports whether a filter leaves a request any cookie that is not among those of its key.
func HasOtherCookies(rules *config.Cookies, key []string, h message.Header) bool {
	for name := range h.Cookies {
		if kept(rules.Keep, rules.Drop, name) && !slices.Contains(key, name) {
			return true
		}
	}
	return false
}

// bypasses reports whether a request is one that the rules keep from the cache.
func bypasses(rules *config.Bypass, req *message.Request) bool {
	path, query, _ := strings.Cut(req.Target, "?")
	if len(rules.Paths) > 0 && (beneathAny(rules.Paths, path) || beneathAny(rules.Paths, plainTarget(path))) {
		return true
	}
	if len(rules.Query) > 0 && hasParameter(rules.Query, query) {
		return true
	}
	if len(rules.Cookies) > 0 && Cookies(&config.Cookies{Keep: rules.Cookies}, nil, req.Header) != "" {
		return true
	}
	for _, pattern := range rules.Headers {
		start, open := strings.CutSuffix(pattern, "*")
		for name := range req.Header.All() {
			if message.SameName(name, start) || (open && message.SameName(name[:min(len(name), len(start))], start)) {
				return true
			}
		}
	}
	return false
}

func beneathAny(prefixes []string, path string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool {
		rest, ok := strings.CutPrefix(path, plainTarget(prefix))
		return ok && (rest == "" || rest[0] == '/' || strings.HasSuffix(prefix, "/"))
	})
}
