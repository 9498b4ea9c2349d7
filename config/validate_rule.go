package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"regexp/syntax"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"golang.org/x/net/http/httpguts"

	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/http/message"
)

const (
	maxRules   = 1000
	maxPattern = 4096
)

// under prefixes the key of an [*Error] with that of its parent, as in rules[0].match.
func under(key string, err error) error {
	if inner, ok := errors.AsType[*Error](err); ok {
		return &Error{Key: key + "." + inner.Key, Err: inner.Err}
	}
	return invalid(key, err)
}

func validateRules(preset string, rules []Rule) error {
	if _, err := Preset(preset); err != nil {
		return invalid("preset", err)
	}
	if len(rules) > maxRules {
		return invalid("rules", fmt.Errorf("there are %d, and the limit is %d", len(rules), maxRules))
	}
	for i := range rules {
		if err := rules[i].validate(); err != nil {
			return under(fmt.Sprintf("rules[%d]", i), err)
		}
	}
	return nil
}

func (r *Rule) validate() error {
	var bothErr error
	if r.Redirect != (Redirect{}) && r.Respond != (Respond{}) {
		bothErr = errors.New("the rule also redirects; it can give only one answer")
	}
	return cmp.Or(
		under("match", r.Match.validate(0)),
		r.Bypass.validate(),
		withinIfSet("default-ttl", r.DefaultTTL), withinIfSet("force-ttl", r.ForceTTL), withinIfSet("stale-grace", r.StaleGrace),
		invalid("status-ttl", eachEntry(r.StatusTTL, func(status string, ttl time.Duration) error {
			if ttl < 0 || ttl > 10*year {
				return fmt.Errorf("%v is not from 0s to ten years", ttl)
			}
			return checkStatusKey(status, '2')
		})),
		invalid("ttl-header", checkFieldName(cmp.Or(r.TTLHeader, "none"))),
		invalid("no-store-if", eachEntry(r.NoStoreIf, func(name string, patterns []string) error {
			return cmp.Or(checkFieldName(name), checkValues(name, patterns))
		})),
		invalid("key", cmp.Or(each(slices.Concat(r.Key.Headers, r.Key.Confirmed), checkFieldName), each(r.Key.Cookies, checkCookieName))),
		invalid("query", checkFilter(r.Query.Keep, slices.Concat(r.Query.Drop, r.Query.AlsoDrop))),
		invalid("cookies", checkFilter(r.Cookies.Keep, slices.Concat(r.Cookies.Drop, r.Cookies.AlsoDrop))),
		under("rewrite", r.Rewrite.validate()),
		invalid("request-headers", r.RequestHeaders.validate()),
		invalid("response-headers", r.ResponseHeaders.validate()),
		under("redirect", r.Redirect.validate()),
		under("respond", cmp.Or(bothErr, r.Respond.validate())),
		under("rate-limit", r.RateLimit.validate()),
		invalid("error-pages", eachEntry(r.ErrorPages, func(status, file string) error {
			if file == "" {
				return fmt.Errorf("%s needs the name of a file", status)
			}
			return checkStatusKey(status, '4')
		})),
	)
}

func withinIfSet(key string, d *time.Duration) error {
	if d == nil {
		return nil
	}
	return within(key, *d, 0, 10*year)
}

func eachEntry[V any](entries map[string]V, check func(key string, value V) error) error {
	return each(slices.Sorted(maps.Keys(entries)), func(key string) error { return check(key, entries[key]) })
}

func checkStatusKey(key string, leastClass byte) error {
	if !regexp.MustCompile(`^[2-5](\d\d|[xX][xX])$`).MatchString(key) || key[0] < leastClass {
		return fmt.Errorf("%q is not a status from %c00 to 599, nor a class such as 5xx", key, leastClass)
	}
	return nil
}

func checkFieldName(name string) error {
	if !httpguts.ValidHeaderFieldName(name) || strings.Contains(name, "*") {
		return fmt.Errorf("%q is not the name of a field", name)
	}
	return nil
}

func checkCookieName(name string) error {
	if name == "" || strings.ContainsAny(name, "*=; \t") {
		return fmt.Errorf("%q is not the whole name of a cookie", name)
	}
	return nil
}

func checkValues(name string, patterns []string) error {
	if name == "" || len(patterns) == 0 {
		return fmt.Errorf(`%q needs a pattern for its value; "*" takes any`, name)
	}
	return nil
}

func checkRegex(text string) error {
	if len(text) > maxPattern {
		return fmt.Errorf("it is over the limit of %d bytes", maxPattern)
	}
	if strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII }) {
		return fmt.Errorf("%q can match no path; write letters beyond ASCII as a URL has them, such as %%C3%%A9", text)
	}
	_, err := regexp.Compile(text)
	if syntaxErr, ok := errors.AsType[*syntax.Error](err); ok {
		return fmt.Errorf("%q is not a regular expression of RE2: %s at %s", text, syntaxErr.Code, syntaxErr.Expr)
	}
	return err
}

func (m *Match) validate(depth int) error {
	for key, value := range fields(reflect.ValueOf(*m)) {
		if kind := value.Kind(); (kind == reflect.Slice || kind == reflect.Map) && !value.IsNil() && value.Len() == 0 {
			return invalid(key, errors.New("it is empty; name a value, or leave the key out"))
		}
	}
	_, clientErr := netaddr.ParseNetworks(m.Client)
	var notErr error
	switch {
	case m.Not == nil:
	case depth > maxNesting || reflect.ValueOf(*m.Not).IsZero():
		notErr = errors.New("it needs a test of its own")
	default:
		notErr = m.Not.validate(depth + 1)
	}
	return cmp.Or(
		invalid("path", each(m.Path, checkPathPattern)),
		invalid("path-regex", each(m.PathRegex, checkRegex)),
		invalid("host", each(m.Host, func(host string) error {
			if checkHost(strings.ReplaceAll(cmp.Or(host, "."), "*", "a")) != nil {
				return fmt.Errorf("%q will not do; write a name like example.com or *.example.com, in ASCII and with no port", host)
			}
			return nil
		})),
		invalid("scheme", each(m.Scheme, func(scheme string) error {
			if !message.OneOf(scheme, "http", "https") {
				return fmt.Errorf("%q is not http or https", scheme)
			}
			return nil
		})),
		invalid("method", each(m.Method, func(method string) error {
			if checkFieldName(method) != nil {
				return fmt.Errorf("%q is not a method", method)
			}
			return nil
		})),
		invalid("client", clientErr),
		invalid("header", eachEntry(m.Header, func(name string, patterns []string) error {
			if message.SameName(name, "Host") {
				return errors.New("match the Host with host")
			}
			return cmp.Or(checkFieldName(strings.ReplaceAll(name, "*", "a")), checkValues(name, patterns))
		})),
		invalid("cookie", eachEntry(m.Cookie, checkValues)),
		invalid("query", eachEntry(m.Query, checkValues)),
		under("not", notErr),
	)
}

func checkPathPattern(pattern string) error {
	switch {
	case strings.HasPrefix(pattern, "^"):
		return fmt.Errorf("%q looks like a regular expression; give it as path-regex", pattern)
	case !strings.HasPrefix(pattern, "/") && !strings.HasPrefix(pattern, "*"):
		return fmt.Errorf("%q can match no path; begin it with / or *", pattern)
	case strings.Contains(pattern, "?"):
		return fmt.Errorf("%q can match no path, which has no query; match that with query", pattern)
	}
	return nil
}

func (r Rewrite) validate() error {
	switch {
	case r == Rewrite{}:
		return nil
	case r.StripPrefix != "" && r.Regex+r.To != "":
		return errors.New("give either strip-prefix, or regex and to")
	case r.StripPrefix != "":
		return invalid("strip-prefix", checkPrefix(r.StripPrefix))
	case r.Regex == "":
		return invalid("to", errors.New("it needs a regex, for what it is to replace"))
	case regexp.MustCompile(`^\w+://|(^|[^$])\{\w+\}`).MatchString(r.To):
		return invalid("to", fmt.Errorf("%q is not a path with groups such as $1; only redirect takes a URL or placeholders", r.To))
	case checkRegex(r.Regex) != nil:
		return invalid("regex", checkRegex(r.Regex))
	}
	expression := regexp.MustCompile(r.Regex)
	for _, group := range regexp.MustCompile(`\$\$|\$\{?(\w+)`).FindAllStringSubmatch(r.To, -1) {
		number, err := strconv.Atoi(group[1])
		if group[1] != "" && expression.SubexpIndex(group[1]) < 0 && (err != nil || number > expression.NumSubexp()) {
			return invalid("to", fmt.Errorf("the regex has no group %q; before a letter or digit, write ${1}", group[1]))
		}
	}
	return invalid("to", checkTarget("/"+r.To))
}

func (r Redirect) validate() error {
	// Within the host, only {host} is allowed. Any other placeholder there would let a client
	// choose which site it is sent to.
	allowed := regexp.MustCompile(`(?i)^((https?|\{scheme\})://([^/\\?#{}@\s]|\{host\})+($|[/?#]|\{path\}|\{target\})|/|\{path\}|\{target\})`)
	switch {
	case r == Redirect{}:
		return nil
	case !allowed.MatchString(r.To):
		return invalid("to", fmt.Errorf("%q will not do; write a URL such as https://example.com{target}, or a path", r.To))
	case !httpguts.ValidHeaderFieldValue(r.To):
		return invalid("to", errors.New("it holds a line break or a control character"))
	case !slices.Contains([]int{0, 301, 302, 303, 307, 308}, r.Status):
		return invalid("status", fmt.Errorf("%d is not 301, 302, 303, 307 or 308", r.Status))
	}
	return nil
}

func (r Respond) validate() error {
	switch {
	case r.Status != 0 && (r.Status < 200 || r.Status > 599):
		return invalid("status", fmt.Errorf("%d is not a status from 200 to 599", r.Status))
	case r.Body != "" && r.File != "":
		return errors.New("give either a body or a file")
	case r.Status != 0 && !message.HasBody(r.Status) && r.Body+r.File != "":
		return invalid("status", fmt.Errorf("a %d has no body", r.Status))
	}
	return nil
}

func (r RateLimit) validate() error {
	switch {
	case r == RateLimit{}:
		return nil
	case !(r.PerSecond > 0 && r.PerSecond <= 1e9):
		return invalid("per-second", fmt.Errorf("it is %v, and must be above 0", r.PerSecond))
	case r.Burst < 0:
		return invalid("burst", fmt.Errorf("%d is below 0", r.Burst))
	}
	return nil
}

func (b Bypass) validate() error {
	return cmp.Or(
		invalid("bypass.paths", each(b.Paths, func(path string) error { return checkPrefix(cmp.Or(path, " ")) })),
		invalid("bypass", each(slices.Concat(b.Query, b.Cookies, b.Headers), checkPattern)),
	)
}
