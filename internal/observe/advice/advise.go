package advice

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

const maxExamples = 3

// Advise ranks the causes of the fetches, and says what would mend each.
func Advise(e Evidence) admin.Advice {
	advice := admin.Advice{Causes: []admin.Cause{}}
	var fetches, evicted float64
	for _, t := range e.Tallies {
		fetches += t.Requests
	}
	if t := e.Tallies[exchange.Evicted.String()]; t != nil {
		evicted = t.Requests
	}
	if fetches == 0 {
		return advice
	}
	if e.Answers > 0 {
		offload := func(more float64) float64 { return max(1-(fetches+more)/e.Answers, 0) }
		advice.Forecast = &admin.Forecast{Setting: e.Room, Offload: offload(0), WithHalf: offload(e.Half), WithTwice: offload(max(e.Twice, -evicted))}
	}

	for reason, t := range e.Tallies {
		m := mendFor(reason, t)
		c := admin.Cause{Reason: reason, Share: t.Requests / fetches, Examples: append([]string{}, t.Examples.top(0)...)}
		if reason == exchange.Evicted.String() {
			m, c.Forecast = mendEvictions(&e, advice.Forecast), advice.Forecast
		}
		c.Examples, c.Advice, c.Setting = c.Examples[:min(len(c.Examples), maxExamples)], m.text, m.setting
		if m.setting != "" {
			c.Advice += "\n" + m.setting
		}
		advice.Causes = append(advice.Causes, c)
	}
	slices.SortFunc(advice.Causes, func(a, b admin.Cause) int {
		return cmp.Or(cmp.Compare(b.Share, a.Share), cmp.Compare(a.Reason, b.Reason))
	})
	return advice
}

// mend is advice in words, and the YAML that they lead up to, if any.
type mend struct{ text, setting string }

func mendFor(reason string, t *Tally) mend {
	switch reason {
	case httpcache.Cookie.String():
		return mendCookies(t, "The requests carry cookies and the responses state no lifetime, so they may be personal. The origin can say Cache-Control: max-age=N of those that are not.")
	case httpcache.SetCookie.String():
		return mendSetCookie(t)
	case httpcache.NoLifetime.String():
		return mendLifetime(t)
	case httpcache.Bypassed.String():
		return mend{text: "A rule sends these past the cache; cairn explain URL shows which." + aside(" They carry the cookies %s.", t.blamed())}
	case exchange.QueryVariant.String():
		return mendQuery(t)
	case exchange.OtherVariant.String():
		return mendVary(t)
	case exchange.Expired.String():
		return mendExpiry(t)
	case exchange.Reload.String(), httpcache.RequestNoStore.String():
		return mend{"Clients say no-cache, max-age=0 or no-store, as browsers do on a reload. If they need not get past the cache:", rule(nil, "ignore-client-cache-control: true")}
	}
	return mend{text: plainAdvice(reason)}
}

// plainAdvice is for the reasons that no setting should mend, or whose mending needs no evidence.
func plainAdvice(reason string) string {
	switch reason {
	case exchange.FirstRequest.String():
		return "These URLs had not been asked for before. After a deploy, cairn warm fetches them ahead of your clients, and a disk keeps them over restarts."
	case exchange.Purged.String():
		return "These were purged, or changed by a POST, and then asked for again. Purge by tag or URL rather than everything, or softly so that they can be revalidated."
	case httpcache.Private.String(), httpcache.NoStore.String():
		return "The origin marks these " + reason + ", so they are for one user and are never stored. Only the application can know whether that is right."
	case httpcache.Authorization.String():
		return "The requests carry credentials, so each user's response is that user's own. Only the application can know of one that is the same for all."
	case httpcache.Method.String(), httpcache.RequestBody.String(), httpcache.Precondition.String(), httpcache.Upgrade.String(), httpcache.EventStream.String():
		return "These are POSTs, uploads, streams and the like, which only the origin can answer. There is nothing to mend."
	case httpcache.Status.String():
		return "The status is one that is stored only with a lifetime of its own, such as 302 or 403. The origin can add Cache-Control: max-age=N, or a rule status-ttl."
	case httpcache.VaryStar.String():
		return "The origin sends Vary: *, or a Vary that no two requests share. Have it name the fields that matter."
	case httpcache.TooLarge.String():
		return "The bodies are over max-object-size. Raise that, or have the origin serve ranges with an ETag, so that they are cached in segments."
	case httpcache.NoRoom.String():
		return "Bodies in flight had filled half of the memory. Raise memory."
	case httpcache.TooManyTags.String():
		return "The responses have more tags than max-tags. Raise that."
	case httpcache.Rule.String():
		return "A rule keeps these from being stored; cairn explain URL shows which rules apply."
	case httpcache.Trailers.String():
		return "The responses announce trailers, which are not stored. Have the origin leave them out."
	case exchange.Cancelled.Token(), exchange.BadRequest.Token(), exchange.RequestTimeout.Token(), exchange.UploadTooLarge.Token():
		return "The client left, or its upload failed."
	}
	return "The origin has failed these, or given what cannot be used. Look at its log and at Cairn's."
}

// blamed returns the names that at least one in twenty has.
func (t *Tally) blamed() []string { return t.Names.top(t.Inspected / 20) }

func (t *Tally) isMostlyStatic() bool { return t.Static.sum() > t.Inspected/2 }

// mendCookies drops only what the origin then never sees, so no response can be another user's.
func mendCookies(t *Tally, cause string) mend {
	names := t.blamed()
	analytics := filter(names, func(name string) bool { return analyticsPattern(name) != "" })
	logins := filter(names, func(name string) bool { return analyticsPattern(name) == "" && looksLikeCredential(name) })
	others := filter(names, func(name string) bool { return analyticsPattern(name) == "" && !looksLikeCredential(name) })
	cause += aside(" The cookies are %s.", names)
	switch {
	case t.OnlyAnalytics > t.Inspected/2 && t.Kept == nil:
		return mend{cause + aside(" Only scripts in the browser read %s, so drop them:", analytics), dropping(nil, "cookies", union(t.Dropped, analytics))}
	case t.isMostlyStatic():
		return mend{cause + " Most are static files. Unless those need a login, send them no cookies:", dropping(t.Static.top(0), "cookies", []string{"*"})}
	case t.Kept != nil:
		return mend{text: cause + " Take those that the pages do not depend on out of cookies.keep."}
	case len(analytics)+len(others) == 0:
		return mend{text: cause + aside(" Pages for %s are most likely one user's own.", logins)}
	case len(others) == 0:
		return mend{cause + aside(" Keep %s, and drop those that only scripts in the browser read:", logins), dropping(nil, "cookies", union(t.Dropped, analytics))}
	}
	return mend{cause + aside(" If the pages do not depend on %s, drop them:", others), dropping(nil, "cookies", union(t.Dropped, slices.Concat(analytics, others)))}
}

func mendSetCookie(t *Tally) mend {
	cause := "The responses set a cookie" + aside(" (%s)", t.blamed()) + ", so they are not shared. Have the origin set it only where it is needed."
	if t.Static.sum() < t.Inspected/20 || len(t.Static) == 0 {
		return mend{text: cause}
	}
	return mend{cause + " Static files need none, so you can remove it from those:", rule(t.Static.top(0), "response-headers: {remove: [Set-Cookie]}")}
}

func mendLifetime(t *Tally) mend {
	const cause = "The responses have neither a lifetime nor a validator. Have the origin send Cache-Control: max-age=N. Or give one here, which holds only for clients with neither cookies nor credentials:"
	if t.isMostlyStatic() {
		return mend{cause, rule(t.Static.top(0), "default-ttl: 1h")}
	}
	return mend{cause, "default-ttl: 1m"}
}

func mendQuery(t *Tally) mend {
	names := t.blamed()
	cause := "The same pages are fetched under many URLs" + aside(", which differ only in %s", names) + "."
	if unknown := filter(names, func(name string) bool { return trackingPattern(name) == "" }); len(unknown) > 0 {
		cause += aside(" No body has been seen to depend on %s; check that it is no version number.", unknown)
	}
	switch {
	case len(names) == 0:
		return mend{text: cause}
	case t.Kept != nil:
		return mend{text: cause + " Take those out of query.keep."}
	}
	return mend{cause + " Drop them; scripts in the browser still see them:", dropping(nil, "query", union(t.Dropped, names))}
}

func mendVary(t *Tally) mend {
	fields := t.Fields.top(t.Inspected / 20)
	cause := "The origin says Vary" + aside(": %s", fields) + ", so each value has a copy of its own."
	switch field := cmp.Or(fields...); field {
	case "Cookie":
		return mendCookies(t, cause)
	case "Authorization":
		return mend{text: cause + " That is right for what is one user's own."}
	case "", "Accept-Encoding":
		return mend{text: cause + " Encodings make only a few."}
	case "User-Agent":
		return mend{cause + " If the pages are the same for every browser, take it out of Vary, or send the origin one value:", rule(nil, "request-headers: {set: {User-Agent: Cairn}}")}
	default:
		return mend{cause + " If the responses do not depend on " + field + ", take it out of Vary, or keep it from the origin:", rule(nil, "request-headers: {remove: "+list([]string{field})+"}")}
	}
}

func mendExpiry(t *Tally) mend {
	cause := "These had outlived their lifetimes. Have the origin give a longer max-age or s-maxage, and purge what changes."
	if t.NeverFresh > t.Inspected/2 {
		cause = "These say no-cache or max-age=0, or have no lifetime, so every request is revalidated. Have the origin give s-maxage=N, and purge what changes."
	}
	if t.isMostlyStatic() {
		return mend{cause + " Most are static files; if those are public, and change only with their names or a purge:", rule(t.Static.top(0), "force-ttl: 1h")}
	}
	return mend{text: cause}
}

func mendEvictions(e *Evidence, f *admin.Forecast) mend {
	const worthwhile = 0.005
	m := mend{text: "These had been stored, and had to make way for others."}
	if f != nil {
		m.text += fmt.Sprintf(" Origin offload is %.1f%%. With twice the %s it would be %.1f%%, and with half %.1f%%.", 100*f.Offload, e.Room, 100*f.WithTwice, 100*f.WithHalf)
	}
	if f == nil || f.WithTwice-f.Offload >= worthwhile {
		m.text, m.setting = m.text+" Add nodes, or give each more:", e.Room+": "+config.Size(2*e.RoomSize).String()
	}
	return m
}

func filter(names []string, keep func(string) bool) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !keep(name) })
}

// aside puts names into a format, and is empty if there are none.
func aside(format string, names []string) string {
	if len(names) == 0 {
		return ""
	}
	return fmt.Sprintf(format, strings.Join(names, ", "))
}

func dropping(paths []string, what string, names []string) string {
	return rule(paths, what+": {drop: "+list(names)+"}")
}

// rule returns the YAML of a rule for some paths, or for all.
func rule(paths []string, setting string) string {
	if paths == nil {
		return "rules:\n  - " + setting
	}
	return "rules:\n  - match: {path: " + list(paths) + "}\n    " + setting
}

func list(items []string) string {
	quoted := make([]string, len(items))
	for i, item := range items {
		quoted[i] = strconv.Quote(item)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}
