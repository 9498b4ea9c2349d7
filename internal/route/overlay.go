package route

import (
	"cmp"
	"encoding/json"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// overlay returns what holds when a rule applies after those that have made base. It changes neither.
func overlay(base, later config.Rule) config.Rule {
	r := config.Rule{
		Pass: cmp.Or(later.Pass, base.Pass), DefaultTTL: cmp.Or(later.DefaultTTL, base.DefaultTTL), ForceTTL: cmp.Or(later.ForceTTL, base.ForceTTL),
		TTLHeader: cmp.Or(later.TTLHeader, base.TTLHeader), Heuristic: cmp.Or(later.Heuristic, base.Heuristic), StaleGrace: cmp.Or(later.StaleGrace, base.StaleGrace),
		IgnoreClientCacheControl: cmp.Or(later.IgnoreClientCacheControl, base.IgnoreClientCacheControl),
		Rewrite:                  cmp.Or(later.Rewrite, base.Rewrite), Compress: cmp.Or(later.Compress, base.Compress), ESI: cmp.Or(later.ESI, base.ESI),
		RateLimit: cmp.Or(later.RateLimit, base.RateLimit), MaxUploadSize: cmp.Or(later.MaxUploadSize, base.MaxUploadSize),

		StatusTTL: overlayByStatus(base.StatusTTL, later.StatusTTL), ErrorPages: overlayByStatus(base.ErrorPages, later.ErrorPages),
		Query: overlayQuery(base.Query, later.Query), Cookies: overlayCookies(base.Cookies, later.Cookies), Redirect: base.Redirect, Respond: base.Respond,
		RequestHeaders: overlayHeaders(base.RequestHeaders, later.RequestHeaders), ResponseHeaders: overlayHeaders(base.ResponseHeaders, later.ResponseHeaders),
		Key: config.Key{
			Headers: union(base.Key.Headers, later.Key.Headers), Cookies: union(base.Key.Cookies, later.Key.Cookies), Confirmed: union(base.Key.Confirmed, later.Key.Confirmed),
		},
		Bypass: config.Bypass{
			Paths: union(base.Bypass.Paths, later.Bypass.Paths), Query: union(base.Bypass.Query, later.Bypass.Query),
			Cookies: union(base.Bypass.Cookies, later.Bypass.Cookies), Headers: union(base.Bypass.Headers, later.Bypass.Headers),
		},
	}
	if later.Redirect != (config.Redirect{}) || later.Respond != (config.Respond{}) {
		r.Redirect, r.Respond = later.Redirect, later.Respond
	}
	if later.Pass != nil && !*later.Pass {
		r.Bypass = later.Bypass
	}
	for _, conditions := range []map[string][]string{base.NoStoreIf, later.NoStoreIf} {
		for name, patterns := range conditions {
			r.NoStoreIf = with(r.NoStoreIf, name, union(r.NoStoreIf[name], patterns))
		}
	}
	return r
}

func overlayQuery(base, later config.Query) config.Query {
	if later.Keep != nil || later.Drop != nil {
		base.Keep, base.Drop = later.Keep, later.Drop
	}
	base.Sort, base.AlsoDrop = base.Sort || later.Sort, union(base.AlsoDrop, later.AlsoDrop)
	base.Drop = union(base.Drop, base.AlsoDrop)
	return base
}

func overlayCookies(base, later config.Cookies) config.Cookies {
	if later.Keep != nil || later.Drop != nil {
		base.Keep, base.Drop = later.Keep, later.Drop
	}
	base.AlsoDrop = union(base.AlsoDrop, later.AlsoDrop)
	base.Drop = union(base.Drop, base.AlsoDrop)
	return base
}

func overlayHeaders(base, later config.Headers) (h config.Headers) {
	replaced := slices.AppendSeq(slices.Clone(later.Remove), maps.Keys(later.Set))
	for name, value := range base.Set {
		if !message.OneOf(name, replaced...) {
			h.Set = with(h.Set, name, value)
		}
	}
	for name, value := range later.Set {
		h.Set = with(h.Set, name, value)
	}
	h.Remove = union(base.Remove, later.Remove)
	return h
}

// overlayByStatus lets a later class, such as 4xx, replace the earlier statuses in it.
func overlayByStatus[V any](base, later map[string]V) (merged map[string]V) {
	for key, value := range later {
		merged = with(merged, strings.ToLower(key), value)
	}
	given := maps.Clone(merged)
	for key, value := range base {
		_, hasStatus := given[strings.ToLower(key)]
		if _, hasClass := given[key[:1]+"xx"]; !hasStatus && !hasClass {
			merged = with(merged, strings.ToLower(key), value)
		}
	}
	return merged
}

// byStatus returns the value for a status, or else for its class.
func byStatus[V any](values map[string]V, status int) (V, bool) {
	key := strconv.Itoa(status)
	if value, found := values[key]; found {
		return value, true
	}
	value, found := values[key[:1]+"xx"]
	return value, found
}

func with[V any](m map[string]V, key string, value V) map[string]V {
	if m == nil {
		m = map[string]V{}
	}
	m[key] = value
	return m
}

func union(a, b []string) []string {
	all := slices.Clone(a)
	for _, item := range b {
		if !slices.Contains(all, item) {
			all = append(all, item)
		}
	}
	return all
}

// forFetch returns the part of a rule that bears on what the origin is asked, or on how its
// answer is stored. The rest is done by the node that has the client.
func forFetch(r config.Rule) config.Rule {
	fetching := config.Rule{
		DefaultTTL: r.DefaultTTL, ForceTTL: r.ForceTTL, StatusTTL: r.StatusTTL, TTLHeader: r.TTLHeader, Heuristic: r.Heuristic, StaleGrace: r.StaleGrace,
		NoStoreIf: r.NoStoreIf, Key: r.Key, Query: r.Query, Cookies: r.Cookies, Rewrite: r.Rewrite, RequestHeaders: r.RequestHeaders, Compress: r.Compress, ESI: r.ESI,
	}
	if message.NewEdits(r.ResponseHeaders.Set, r.ResponseHeaders.Remove).Removes("Set-Cookie") {
		fetching.ResponseHeaders.Remove = []string{"Set-Cookie"}
	}
	return fetching
}

// textOf returns the same text for equal rules, and "" for one that says nothing.
func textOf(r config.Rule) string {
	if reflect.ValueOf(r).IsZero() {
		return ""
	}
	text, _ := json.Marshal(r) // plain values cannot fail
	return string(text)
}
