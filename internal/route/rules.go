package route

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/recent"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/route/match"
	"github.com/cairnproxy/cairn/naming"
)

// maxDerived bounds the combinations of one route's rules that are kept ready. Others are worked
// out for each request.
const maxDerived = 4096

// rule is a [config.Rule], compiled.
type rule struct {
	config.Rule
	place string // such as rules[2]
	tests match.Tests
	// varies is set if it bears on fetches, and depends on more than the name.
	varies     bool
	limiter    *limiter         // nil for none
	response   page             // that of Respond
	errorPages map[string]*page // by file
}

// ruleSet is the rules of one route.
type ruleSet struct {
	rules   []*rule
	derived atomic.Int64
	// ofPeers has the routes that peers' rules have made, by the text of those.
	ofPeers *recent.Table[string, *Route]
}

// applied is what some rules have done to a route, beside its policy.
type applied struct {
	rules  []*rule
	effect config.Rule // those rules merged into one
	varies bool        // one of those rules has varies set
	digest string      // of the part of effect that goes into names
	// next has, for each later rule, the route with that one too.
	next []atomic.Pointer[Route]

	// These are the header fields to set whose values have placeholders.
	requestTemplates, responseTemplates []field
	// forPeers is the part of effect that a peer needs in order to fetch. It is "" if there is none.
	forPeers string
	// boundKey is set if the route is for one request, whose key this is.
	boundKey *naming.Name
}

type field struct{ name, value string }

func compilePreset(name string) ([]*rule, error) {
	written, _ := config.Preset(name) // valid
	return compileRules(name, written)
}

// compileRules compiles a list of rules. list is its name in messages, such as routes[0].rules.
func compileRules(list string, written []config.Rule) (rules []*rule, _ error) {
	for i, r := range written {
		compiled := &rule{Rule: r, place: fmt.Sprintf("%s[%d]", list, i), tests: match.Compile(&r.Match, plainPattern), limiter: newLimiter(r.RateLimit)}
		compiled.varies = textOf(forFetch(r)) != "" && !match.OnlyOnName(&r.Match)
		if err := compiled.readPages(); err != nil {
			return nil, err
		}
		rules = append(rules, compiled)
	}
	return rules, nil
}

// plainPattern escapes a pattern of paths as plainTarget does a path.
func plainPattern(pattern string) string { return escape(unescape(pattern)) }

// HasRules reports whether [Route.Apply] has anything to do.
func (r *Route) HasRules() bool { return len(r.ruleSet.rules) > 0 }

// Apply returns the route as the rules that match a request leave it. It fills in facts from the
// request, but for Client and Fragment.
//
// Origins differ on whether a path such as /a/../b means /b. If that would change which rules match,
// they are those of /b, and ambiguous is set. But a rule that would refuse or limit /a/... does so.
func (r *Route) Apply(req *message.Request, facts *match.Request) (_ *Route, ambiguous bool) {
	written, query, _ := strings.Cut(req.Target, "?")
	facts.Method, facts.Scheme, facts.Host, facts.Header = req.Method, req.Scheme, match.HostName(req.Host), req.Header
	facts.Path, facts.Query = plainTarget(written), query
	plain := r.matching(facts)
	if facts.Path == written {
		return plain, false
	}
	facts.Path = plainPattern(written)
	if other := r.matching(facts); !plain.Answers() && (other.Answers() || (other.HasRateLimit() && !plain.HasRateLimit())) {
		return other, true
	}
	facts.Path = written
	return plain, !slices.Equal(r.matching(facts).rules, plain.rules)
}

func (r *Route) matching(facts *match.Request) *Route {
	for i, rule := range r.ruleSet.rules {
		if rule.tests.Hold(facts) {
			r = r.with(i)
		}
	}
	return r
}

// with returns r with one more rule.
func (r *Route) with(i int) *Route {
	if known := r.next[i].Load(); known != nil {
		return known
	}
	rule := r.ruleSet.rules[i]
	derived := r.withEffect(overlay(r.effect, rule.Rule))
	derived.rules, derived.varies = append(slices.Clip(r.rules), rule), r.varies || rule.varies
	derived.digest = derived.digestForNames()
	derived.next = make([]atomic.Pointer[Route], len(r.next))
	derived.requestTemplates, derived.responseTemplates = templatesIn(derived.effect.RequestHeaders), templatesIn(derived.effect.ResponseHeaders)
	if r.ruleSet.derived.Add(1) <= maxDerived {
		r.next[i].Store(derived)
	}
	return derived
}

// digestForNames returns the digest of the rules that goes into names. If two requests for one URL
// can match different rules, it covers all that the rules do to a fetch. Otherwise it covers only
// the settings that change the body, so that objects stay valid when other settings are edited.
func (a *applied) digestForNames() string {
	text := a.forPeers
	if !a.varies {
		body := config.Rule{Rewrite: a.effect.Rewrite}
		if a.effect.ESI > config.ESIOff {
			body.ESI = config.ESIOn
		}
		text = textOf(body)
	}
	if text == "" {
		return ""
	}
	return strconv.FormatUint(xxhash.Sum64String(text), 36) + " "
}

// withEffect returns the route with the combined effect of some rules over its own settings.
func (r *Route) withEffect(effect config.Rule) *Route {
	return &Route{backend: r.backend, policy: newPolicy(overlay(r.own, effect)), applied: applied{effect: effect, forPeers: textOf(forFetch(effect))}}
}

// Matched returns where the rules that have matched are written.
func (r *Route) Matched() (places []string) {
	for _, rule := range r.rules {
		places = append(places, rule.place)
	}
	return places
}

// AppendKey appends to a name what the rules add to it: the digest of their effect,
// and the values of the key and of placeholders. So a name never stands for two different fetches.
func (r *Route) AppendKey(name []byte, req *message.Request, client netip.Addr) []byte {
	key := &r.effect.Key
	switch {
	case r.boundKey != nil:
		return append(name, *r.boundKey...)
	case len(r.digest)+len(key.Headers)+len(key.Confirmed)+len(key.Cookies)+len(r.requestTemplates) == 0:
		return name
	}
	name = append(append(append(name, byte(naming.Variant)), "rules: "...), r.digest...)
	for _, fields := range [...][]string{key.Headers, key.Confirmed} {
		for _, field := range fields {
			name = append(name, field...)
			for value, rest, found := req.Header.Cut(field); found; value, rest, found = rest.Cut(field) {
				name = appendValue(name, value)
			}
			name = append(name, ' ')
		}
	}
	for _, cookie := range key.Cookies {
		name = append(append(name, "cookie:"...), cookie...)
		for have, value := range req.Header.Cookies {
			if have == cookie {
				name = appendValue(name, value)
			}
		}
		name = append(name, ' ')
	}
	for _, t := range r.requestTemplates {
		name = append(appendValue(append(name, t.name...), expand(t.value, req, client)), ' ')
	}
	return name
}

// appendValue escapes all that could make one value look like several, or end the component.
func appendValue(name []byte, value string) []byte {
	const hex = "0123456789ABCDEF"
	name = append(name, '=')
	for _, c := range []byte(value) {
		if c <= ' ' || c == '%' || c == '=' {
			name = append(name, '%', hex[c>>4], hex[c&15])
		} else {
			name = append(name, c)
		}
	}
	return name
}

// Bind returns a copy of the route for the fetches of one request, with its placeholders expanded
// and its key fixed. The copy can then be used after the request is gone.
func (r *Route) Bind(req *message.Request, client netip.Addr, key naming.Name) *Route {
	if r.boundKey != nil || (key == "" && r.requestTemplates == nil) {
		return r
	}
	bound := *r
	bound.boundKey = new(naming.Name(strings.Clone(string(key))))
	if r.requestTemplates != nil {
		effect := r.effect
		effect.RequestHeaders = expandAll(effect.RequestHeaders, r.requestTemplates, req, client)
		expanded := r.withEffect(effect)
		bound.policy, bound.forPeers = expanded.policy, expanded.forPeers
	}
	return &bound
}

// ForPeer returns what [Route.OfPeer] needs at another node, which is nothing if no rule bears on the fetch.
func (r *Route) ForPeer() (rules string, key naming.Name) {
	if r.boundKey != nil {
		key = *r.boundKey
	}
	return r.forPeers, key
}

// OfPeer returns the route as a peer's rules have left it. This node's own play no part: they
// would see neither the client nor its request as it came.
func (r *Route) OfPeer(rules string, key naming.Name) (*Route, error) {
	if rules == "" && key == "" {
		return r, nil
	}
	var now time.Time // entries need no lifetime
	derived := r.ruleSet.ofPeers.Get(rules, now)
	if derived == nil {
		var effect config.Rule
		if err := json.Unmarshal([]byte(cmp.Or(rules, "{}")), &effect); err != nil {
			return nil, err
		}
		check := config.Default()
		check.Origin, check.Rules = "http://localhost", []config.Rule{effect}
		if err := check.Validate(); err != nil {
			return nil, err
		}
		derived = r.withEffect(effect)
		r.ruleSet.ofPeers.Set(rules, derived, now)
	}
	bound := *derived
	bound.boundKey = &key
	return &bound, nil
}

// ResponseEdits returns the changes to the header of a response with this status.
func (r *Route) ResponseEdits(status int, req *message.Request, client netip.Addr) *message.Edits {
	switch good := status < http.StatusBadRequest; {
	case r.responseTemplates != nil:
		return responseEditsOf(expandAll(r.Settings.ResponseHeaders, r.responseTemplates, req, client), good)
	case good:
		return r.responseEdits
	}
	return r.errorEdits
}
