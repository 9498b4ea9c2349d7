package route

import (
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/http/purgereq"
)

// Warnings returns a message for each setting that is valid, but cannot do what it seems to.
func Warnings(cfg *config.Config) (warnings []string) {
	check := func(place string, r config.Rule, isRule bool) {
		for _, warning := range slices.Concat(cachingWarnings(&r), headerWarnings(&r, isRule)) {
			warnings = append(warnings, place+"."+warning)
		}
	}
	for i, r := range cfg.Rules {
		check(fmt.Sprintf("rules[%d]", i), r, true)
	}
	for i, route := range cfg.Routes {
		check(fmt.Sprintf("routes[%d]", i), config.Rule{RequestHeaders: route.RequestHeaders, ResponseHeaders: route.ResponseHeaders, Query: route.Query, Cookies: route.Cookies}, false)
		for j, r := range route.Rules {
			check(fmt.Sprintf("routes[%d].rules[%d]", i, j), r, true)
			outside := func(pattern string) bool {
				start, _, _ := strings.Cut(pattern, "*")
				return !strings.HasPrefix(start, route.Path) && !strings.HasPrefix(route.Path, start)
			}
			if at := slices.IndexFunc(r.Match.Path, outside); at >= 0 {
				warnings = append(warnings, fmt.Sprintf("routes[%d].rules[%d].match.path: %q is not beneath the route's path, which is not stripped", i, j, r.Match.Path[at]))
			}
		}
	}
	return warnings
}

func cachingWarnings(r *config.Rule) (warnings []string) {
	warn := func(applies bool, text string) {
		if applies {
			warnings = append(warnings, text)
		}
	}
	effect := *r
	effect.Match = config.Match{}
	caches := r.DefaultTTL != nil || r.ForceTTL != nil || r.StatusTTL != nil || !reflect.ValueOf(r.Key).IsZero() || !reflect.ValueOf(r.Cookies).IsZero() || !reflect.ValueOf(r.Query).IsZero()
	isCached := func(method string) bool { return message.OneOf(method, http.MethodGet, http.MethodHead) }
	warn(!reflect.ValueOf(r.Match).IsZero() && textOf(effect) == "", "match: the rule sets nothing")
	warn(caches && r.Pass != nil && *r.Pass, "pass: what is passed goes on untouched and is never stored, so the rule's lifetimes, key and filters do nothing")
	warn(textOf(forFetch(effect)) != "" && (r.Redirect.To != "" || r.Respond != config.Respond{}), "respond: the origin is not asked, so the rule's settings for that do nothing")
	warn(caches && r.Match.Method != nil && !slices.ContainsFunc(r.Match.Method, isCached), "match.method: only GET and HEAD are cached, so the rule's lifetimes, key and filters do nothing")
	warn(slices.ContainsFunc(r.Match.Method, purgereq.IsMethod), "match.method: rules do not apply to PURGE, BAN and PURGEKEYS; use purge-from")
	warn(r.ForceTTL != nil && *r.ForceTTL > 0 && r.DefaultTTL != nil, "default-ttl: force-ttl replaces it")
	warn(slices.Contains(r.Cookies.Drop, "*") && r.Cookies.Keep != nil, `cookies: drop: ["*"] also drops those in keep; keep alone drops all others`)
	warn(slices.Contains(r.Query.Drop, "*") && r.Query.Keep != nil, `query: drop: ["*"] also drops those in keep; keep alone drops all others`)
	warn(slices.ContainsFunc(r.Match.Path, func(p string) bool { return strings.HasSuffix(p, "/") && p != "/" && !strings.Contains(p, "*") }), "match.path: a pattern is the whole path; to take all beneath it, end it in *")
	for _, status := range slices.Sorted(maps.Keys(r.StatusTTL)) {
		number, _ := strconv.Atoi(status)
		warn(number > 0 && r.StatusTTL[status] > 0 && httpcache.AnswersOneRequest(number), "status-ttl: a "+status+" is about one request, and is never stored")
	}
	return warnings
}

func headerWarnings(r *config.Rule, isRule bool) (warnings []string) {
	for _, name := range slices.Sorted(maps.Keys(r.ResponseHeaders.Set)) {
		switch {
		case message.SameName(name, "Vary"):
			warnings = append(warnings, "response-headers: a Vary set here reaches only clients, and Cairn does not tell variants apart by it; use key in a rule")
		case message.OneOf(name, "Surrogate-Control", "X-Accel-Expires", "CDN-Cache-Control"):
			warnings = append(warnings, "response-headers: "+name+" set here reaches only clients, and does not change what Cairn stores; use force-ttl")
		case purge.IsTagField(name):
			warnings = append(warnings, "response-headers: tags set here reach only clients, and cannot be purged; the origin must send them")
		}
	}
	if message.OneOf("Vary", r.ResponseHeaders.Remove...) {
		warnings = append(warnings, "response-headers: Cairn still tells variants apart by a Vary that is removed here; to stop that, remove the field from requests")
	}
	for _, name := range slices.Sorted(maps.Keys(r.RequestHeaders.Set)) {
		if isRule && strings.Contains(r.RequestHeaders.Set[name], "{client_ip}") && (r.Pass == nil || !*r.Pass) {
			warnings = append(warnings, "request-headers: with {client_ip} in "+name+", no two addresses share an object; the origin gets X-Forwarded-For in any case")
		}
	}
	if !isRule && (templatesIn(r.RequestHeaders) != nil || templatesIn(r.ResponseHeaders) != nil) {
		warnings = append(warnings, "request-headers or response-headers: placeholders are expanded only under rules")
	}
	return warnings
}
