package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/cairnproxy/cairn/internal/base/parse"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

// Route sends some requests to origins of their own, with rules of their own. The
// most specific Host wins, and then the longest Path. A setting that is left at zero
// is taken from the [Config].
//
// In a pattern, a final * stands for any ending.
type Route struct {
	// Name is how nodes know that they mean the same route. The default is made of
	// its first origin, Host and Path.
	Name string
	// Host is a host name, or *. and a domain for every host beneath it, or several of those
	// separated by commas. Empty is any.
	Host string
	// Path is a prefix of whole segments. Empty is any.
	Path string

	// Origins share the requests. Each is written as [Config.Origin] is, which stands in if there are none.
	Origins []string
	// Backups are used only while all Origins are down.
	Backups []string
	// Health is how both are checked.
	Health Health

	// OriginHost replaces [Config.OriginHost].
	OriginHost string
	// OriginCA replaces [Config.OriginCA].
	OriginCA string
	// ConnectTimeout replaces [Config.ConnectTimeout].
	ConnectTimeout time.Duration
	// OriginTimeout replaces [Config.OriginTimeout].
	OriginTimeout time.Duration
	// MaxOriginRequests is how many requests the node sends the route's origins at once. Others wait
	// for a limited time, and then get 503. Zero is no limit.
	MaxOriginRequests int
	// MaxUploadSize replaces [Config.MaxUploadSize], unless it is nil.
	MaxUploadSize *Size

	// DefaultTTL replaces [Config.DefaultTTL].
	DefaultTTL time.Duration
	// ForceTTL replaces the lifetime that the origin gives, and its no-cache. What is
	// private or no-store is still not stored.
	ForceTTL time.Duration
	// StaleGrace replaces [Config.StaleGrace], unless it is nil.
	StaleGrace *time.Duration
	// Compress replaces [Config.Compress], unless it is nil.
	Compress *bool

	// Query filters the parameters of cacheable requests.
	Query Query
	// Cookies filters the cookies of cacheable requests.
	Cookies Cookies
	// Bypass keeps some requests from the cache.
	Bypass Bypass
	// RequestHeaders are changes to what the origins are sent.
	RequestHeaders Headers
	// ResponseHeaders are changes to what clients are sent.
	ResponseHeaders Headers

	// Preset names a list of rules, which come after [Config.Preset] and before [Config.Rules].
	Preset string
	// Rules come after [Config.Rules].
	Rules []Rule
}

// Health is a check of each origin. With no Path there is none, and an origin is
// avoided for a few seconds after it refuses a connection.
type Health struct {
	// Path must answer a GET with a status below 400.
	Path     string
	Interval time.Duration // 2 s by default
}

// Query says which parameters of a cacheable request make its name. The others are
// not sent to the origin.
type Query struct {
	Keep []string // patterns; if there are any, all other parameters are dropped
	Drop []string // patterns of the parameters to drop
	Sort bool     // by name, so that their order makes no difference
	// AlsoDrop, in a rule, adds to whichever filter is in force, where Keep and Drop would replace it.
	AlsoDrop []string `json:",omitempty"`
}

// Cookies says which cookies of a cacheable request reach the origin.
type Cookies struct {
	// Keep has patterns of the only ones that do. Their values become part of the name.
	Keep []string
	// Drop has patterns of the ones that do not.
	Drop []string
	// AlsoDrop, in a rule, adds to whichever filter is in force, where Keep and Drop would replace it.
	AlsoDrop []string `json:",omitempty"`
}

// Bypass says which requests go straight to the origin, untouched and uncached.
type Bypass struct {
	Paths   []string // prefixes of whole segments
	Query   []string // patterns of parameter names
	Cookies []string // patterns of cookie names
	Headers []string // patterns of field names
}

// Headers are changes to a header.
type Headers struct {
	Set    map[string]string // fields to add, in place of any of the same name
	Remove []string          // names of fields to take out
}

// ID returns the name by which nodes know the route.
func (r *Route) ID() string {
	if r.Name != "" || len(r.Origins) == 0 {
		return r.Name
	}
	address, _ := origin.ParseAddress(r.Origins[0])
	return strings.TrimSpace(address.String() + " " + strings.ToLower(r.Host) + r.Path)
}

func (c *Config) validateRoutes() error {
	seen := map[string]int{}
	for i, r := range c.Routes {
		key, hasOwn := fmt.Sprintf("routes[%d]", i), len(r.Origins) > 0
		if !hasOwn && c.Origin != "" {
			r.Origins = []string{c.Origin}
		}
		if err := r.validate(); err != nil {
			return under(key, err)
		}
		for _, host := range parse.List(r.Host) {
			place := "place " + strings.TrimSuffix(strings.ToLower(host), ".") + unescaped(cmp.Or(r.Path, "/"))
			if first, twice := seen[place]; twice {
				return invalid(key, fmt.Errorf("it has the same host and path as route %d", first+1))
			}
			if place == "place /" && c.Origin != "" && hasOwn {
				return invalid(key, errors.New("it takes every request, and so does origin; give it a host or a path, or leave origin out"))
			}
			seen[place] = i
		}
		if first, twice := seen[r.ID()]; twice {
			return invalid(key+".name", fmt.Errorf("route %d has the same name", first+1))
		}
		seen[r.ID()] = i
	}
	return nil
}

func unescaped(path string) string {
	if decoded, err := url.PathUnescape(path); err == nil {
		return decoded
	}
	return path
}

func (r *Route) validate() error {
	var originsErr, healthErr error
	if r.Health.Path == "" && r.Health.Interval != 0 {
		healthErr = errors.New("a check needs a path to ask for")
	}
	if len(r.Origins) == 0 {
		originsErr = errors.New("a route needs at least one origin, unless origin is set at the top level")
	}
	return cmp.Or(
		invalid("name", checkName(r.Name)),
		invalid("host", each(parse.List(r.Host), func(host string) error {
			if host == "" && r.Host != "" {
				return errors.New("one of the names is empty")
			}
			return checkHost(host)
		})),
		invalid("path", checkPrefix(r.Path)),
		invalid("origins", cmp.Or(originsErr, each(r.Origins, checkOrigin))),
		invalid("backups", each(r.Backups, checkOrigin)),
		invalid("health.path", cmp.Or(healthErr, checkTarget(r.Health.Path))),
		within("health.interval", cmp.Or(r.Health.Interval, time.Second), 10*time.Millisecond, year),
		invalid("origin-host", checkOriginHost(cmp.Or(r.OriginHost, HostAuto))),
		within("connect-timeout", r.ConnectTimeout, 0, year),
		within("origin-timeout", r.OriginTimeout, 0, year),
		within("default-ttl", r.DefaultTTL, 0, 10*year),
		within("force-ttl", r.ForceTTL, 0, 10*year),
		invalid("query", checkFilter(r.Query.Keep, r.Query.Drop)),
		invalid("cookies", checkFilter(r.Cookies.Keep, r.Cookies.Drop)),
		invalid("query.also-drop", onlyInRules(r.Query.AlsoDrop)),
		invalid("cookies.also-drop", onlyInRules(r.Cookies.AlsoDrop)),
		r.Bypass.validate(),
		withinIfSet("stale-grace", r.StaleGrace),
		within("max-origin-requests", r.MaxOriginRequests, 0, 1_000_000),
		validateRules(r.Preset, r.Rules),
		invalid("request-headers", r.RequestHeaders.validate()),
		invalid("response-headers", r.ResponseHeaders.validate()),
	)
}

func checkHost(host string) error {
	domain := strings.TrimPrefix(host, "*.")
	_, err := naming.AppendResource(nil, "http", domain, "/")
	hasPort := strings.Contains(host[strings.LastIndexByte(host, ']')+1:], ":")
	if host != "" && (err != nil || hasPort || strings.Contains("."+domain, "..")) {
		return fmt.Errorf("%q will not do; write one name like example.com or *.example.com, in ASCII and with no port", host)
	}
	return nil
}

func checkFilter(keep, drop []string) error {
	if keep != nil && len(keep) == 0 {
		return errors.New(`keep is empty; to keep none, write drop: ["*"]`)
	}
	return each(slices.Concat(keep, drop), checkPattern)
}

func (h Headers) validate() error {
	seen := map[string]bool{}
	for name, value := range h.Set {
		if seen[strings.ToLower(name)] {
			return fmt.Errorf("%s is set twice", strings.ToLower(name))
		}
		seen[strings.ToLower(name)] = true
		if !httpguts.ValidHeaderFieldValue(value) {
			return fmt.Errorf("the value of %q holds a line break or a control character", name)
		}
		if err := checkEditableField(name); err != nil {
			return err
		}
	}
	return each(h.Remove, checkEditableField)
}

func checkEditableField(name string) error {
	if err := checkFieldName(name); err != nil {
		return err
	}
	switch {
	case message.SameName(name, "Host"):
		return errors.New("set Host with origin-host")
	case message.IsHopByHop(name) || message.SameName(name, "Content-Encoding"):
		return fmt.Errorf("%s says how a message is sent, and cannot be changed", name)
	}
	return nil
}

func checkTarget(target string) error {
	if _, err := naming.AppendResource(nil, "http", "host", target); target != "" && err != nil {
		return about(target, err)
	}
	return nil
}

func checkPrefix(path string) error {
	if strings.ContainsAny(path, "*?") {
		return fmt.Errorf("%q will not do; a path is a prefix of whole segments, such as /img/, with no wildcard or query", path)
	}
	if plain := unescaped(path); strings.ContainsAny(plain, `;\#`) || strings.Contains(plain, "//") ||
		strings.Contains(plain+"/", "/./") || strings.Contains(plain+"/", "/../") {
		return fmt.Errorf("%q will not do; origins differ on what it means, so leave out ; \\ # and empty or dot segments", path)
	}
	return checkTarget(path)
}

func checkPattern(pattern string) error {
	if pattern == "" || strings.Contains(strings.TrimSuffix(pattern, "*"), "*") {
		return fmt.Errorf("%q will not do; write a name, or the start of one and a *", pattern)
	}
	return nil
}

func each(values []string, check func(string) error) error {
	for _, value := range values {
		if err := check(value); err != nil {
			return err
		}
	}
	return nil
}

func onlyInRules(alsoDrop []string) error {
	if alsoDrop != nil {
		return errors.New("it is for rules; in a route, write drop")
	}
	return nil
}
