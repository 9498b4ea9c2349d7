package route

import (
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/http/esi"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/route/match"
)

// policy is how a route treats some requests: its own settings, with those of their rules over them.
type policy struct {
	// Settings has every lifetime and switch filled in.
	Settings config.Rule
	TTL      httpcache.TTL
	Compress bool
	// StaleGrace and MaxUploadSize are the settings of those names.
	StaleGrace    time.Duration
	MaxUploadSize int64

	requestEdits, responseEdits, errorEdits *message.Edits
	rewrite                                 func(target string) string // nil for none
	noStoreIf                               map[string]match.Patterns
}

func newPolicy(s config.Rule) policy {
	p := policy{
		Settings: s, Compress: *s.Compress, StaleGrace: *s.StaleGrace, MaxUploadSize: int64(*s.MaxUploadSize),
		TTL:     httpcache.TTL{Default: *s.DefaultTTL, Force: *s.ForceTTL, Header: s.TTLHeader, NoHeuristic: s.Heuristic != nil && !*s.Heuristic},
		rewrite: newRewrite(s.Rewrite),
	}
	if s.StatusTTL != nil {
		p.TTL.ByStatus = func(status int) (time.Duration, bool) { return byStatus(s.StatusTTL, status) }
	}
	for name, patterns := range s.NoStoreIf {
		p.noStoreIf = with(p.noStoreIf, name, match.NewPatterns(patterns))
	}

	var implied config.Headers
	if s.IgnoreClientCacheControl != nil && *s.IgnoreClientCacheControl {
		implied.Remove = []string{"Cache-Control", "Pragma"}
	}
	if s.ESI != 0 { // a client must not make the origin write markup that nobody processes, for all to see
		implied.Remove = append(implied.Remove, "Surrogate-Capability")
	}
	if s.ESI > config.ESIOff {
		implied.Set = map[string]string{"Surrogate-Capability": `cairn="ESI/1.0"`}
	}
	request := overlayHeaders(implied, s.RequestHeaders)
	p.requestEdits = message.NewEdits(request.Set, request.Remove)
	p.responseEdits, p.errorEdits = responseEditsOf(s.ResponseHeaders, true), responseEditsOf(s.ResponseHeaders, false)
	return p
}

// responseEditsOf returns the edits for responses below 400 if good is set, and otherwise for
// errors. Errors get no lifetime, which would have caches downstream keep them.
func responseEditsOf(h config.Headers, good bool) *message.Edits {
	set := maps.Clone(h.Set)
	maps.DeleteFunc(set, func(name, value string) bool {
		line := message.Line(name, value)
		forbids := line.HasElement(name, "no-store") || line.HasElement(name, "no-cache")
		return !good && !forbids && message.OneOf(name, "Cache-Control", "Expires", "CDN-Cache-Control", "Surrogate-Control", "X-Accel-Expires")
	})
	return message.NewEdits(set, h.Remove)
}

func newRewrite(r config.Rewrite) func(string) string {
	if r == (config.Rewrite{}) {
		return nil
	}
	change := func(path string) string {
		rest, found := strings.CutPrefix(path, strings.TrimSuffix(plainTarget(r.StripPrefix), "/"))
		if !found || (rest != "" && rest[0] != '/') {
			return path
		}
		return rest
	}
	if r.Regex != "" {
		expression := regexp.MustCompile(r.Regex) // valid
		toPath, toQuery, intoQuery := strings.Cut(r.To, "?")
		change = func(path string) string {
			at := expression.FindStringSubmatchIndex(path)
			if at == nil {
				return path
			}
			start := path[:at[0]] + string(expression.ExpandString(nil, toPath, path, at))
			if !intoQuery {
				return start + path[at[1]:]
			}
			return start + "?" + expandInQuery(expression, toQuery, path, at) + asParameter(path[at[1]:])
		}
	}
	return func(target string) string {
		path, query, hasQuery := strings.Cut(target, "?")
		if !strings.HasPrefix(path, "/") {
			return target
		}
		path = "/" + strings.TrimPrefix(change(path), "/")
		switch {
		case !hasQuery:
			return path
		case strings.Contains(path, "?"):
			return path + "&" + query
		}
		return path + "?" + query
	}
}

// expandInQuery is [regexp.Regexp.ExpandString] for a query, to which no part of the path may add a parameter.
func expandInQuery(expression *regexp.Regexp, template, path string, at []int) string {
	groups, spans := "", make([]int, 0, len(at))
	for span := range slices.Chunk(at, 2) {
		spans = append(spans, len(groups))
		if span[0] >= 0 {
			groups += asParameter(path[span[0]:span[1]])
		}
		spans = append(spans, len(groups))
	}
	return string(expression.ExpandString(nil, template, groups, spans))
}

func asParameter(path string) string {
	return strings.NewReplacer("&", "%26", ";", "%3B", "+", "%2B", "=", "%3D").Replace(path)
}

// Outgoing returns a request as the route's origins are sent it.
func (p *policy) Outgoing(req message.Request) message.Request {
	req.Header = p.requestEdits.Apply(req.Header)
	if p.rewrite != nil {
		req.Target = p.rewrite(req.Target)
	}
	return req
}

// Drop returns a request's header without the fields that the route removes or replaces. What the
// origin never sees can have no bearing on what is cached for whom.
func (p *policy) Drop(h message.Header) message.Header {
	if p.requestEdits == nil {
		return h
	}
	drops := func(name string) bool {
		// Cairn itself still needs the forwarding and hop-by-hop fields, and Accept-Encoding if it compresses.
		return p.requestEdits.Removes(name) && !message.IsForwarding(name) && !message.IsHopByHop(name) && (!p.Compress || !message.SameName(name, "Accept-Encoding"))
	}
	for name := range h.All() {
		if drops(name) {
			return h.Filter(func(name string) bool { return !drops(name) })
		}
	}
	return h
}

// Passes reports whether the settings keep a request from the cache.
func (p *policy) Passes(req *message.Request) bool {
	return (p.Settings.Pass != nil && *p.Settings.Pass) || bypasses(&p.Settings.Bypass, req) || p.withholdsKey(req.Header)
}

// withholdsKey reports whether Connection names a field of the key. The origin would not be sent it,
// and its answer would be stored as if it had been.
func (p *policy) withholdsKey(h message.Header) bool {
	key := &p.Settings.Key
	return len(key.Headers)+len(key.Confirmed)+len(key.Cookies) > 0 && slices.ContainsFunc(h.ConnectionOptions(), func(name string) bool {
		return message.OneOf(name, key.Headers...) || message.OneOf(name, key.Confirmed...) || message.SameName(name, "Cookie")
	})
}

// ForbidsStoring reports whether the settings keep the response to a request from being stored: by
// no-store-if, or because it belongs under another key than the request has.
func (p *policy) ForbidsStoring(request, response message.Header) bool {
	for name, patterns := range p.noStoreIf {
		if response.Has(name) && patterns.Matches(response.Joined(name)) {
			return true
		}
	}
	for _, name := range p.Settings.Key.Confirmed {
		if response.Has(name) && response.Joined(name) != request.Joined(name) {
			return true
		}
	}
	if p.Settings.Key.Cookies == nil {
		return false
	}
	for _, line := range response.Only("Set-Cookie").All() {
		pair, _, _ := strings.Cut(line, ";")
		name, value, _ := strings.Cut(pair, "=")
		name = strings.TrimSpace(name)
		if slices.Contains(p.Settings.Key.Cookies, name) && !hasCookie(request, name, strings.TrimSpace(value), line) {
			return true
		}
	}
	return false
}

// hasCookie reports whether a Set-Cookie line changes nothing for a request: that has the cookie
// with this value already, or lacks the cookie that the line deletes.
func hasCookie(request message.Header, name, value, line string) bool {
	parsed, err := http.ParseSetCookie(line)
	deleted := err == nil && parsed.MaxAge < 0
	for have, haveValue := range request.Cookies {
		if have == name {
			return haveValue == value && !deleted
		}
	}
	return deleted
}

// IsTemplate reports whether a response is to be processed for Edge Side Includes.
func (p *policy) IsTemplate(h message.Header) bool {
	return p.Settings.ESI > config.ESIOff && (esi.IsAskedFor(h) || (p.Settings.ESI == config.ESIAlways && esi.IsText(h)))
}
