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

// Advise ranks the causes of the fetches, and gives a remedy for each.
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
		r := remedyFor(reason, t)
		c := admin.Cause{Reason: reason, Share: t.Requests / fetches, Examples: append([]string{}, t.Examples.top(0)...)}
		if reason == exchange.Evicted.String() {
			r, c.Forecast = evictionRemedy(&e, advice.Forecast), advice.Forecast
		}
		c.Examples, c.Advice, c.Setting = c.Examples[:min(len(c.Examples), maxExamples)], r.text, r.setting
		if r.setting != "" {
			c.Advice += "\n" + r.setting
		}
		advice.Causes = append(advice.Causes, c)
	}
	slices.SortFunc(advice.Causes, func(a, b admin.Cause) int {
		return cmp.Or(cmp.Compare(b.Share, a.Share), cmp.Compare(a.Reason, b.Reason))
	})
	return advice
}

// remedy is advice in words, and the YAML that applies it, if any.
type remedy struct{ text, setting string }

func remedyFor(reason string, t *Tally) remedy {
	switch reason {
	case httpcache.Cookie.String():
		return cookieRemedy(t, "The requests carry cookies and the responses state no lifetime, so they may be personal. The origin can say Cache-Control: max-age=N of those that are not.")
	case httpcache.SetCookie.String():
		return setCookieRemedy(t)
	case httpcache.NoLifetime.String():
		return lifetimeRemedy(t)
	case httpcache.Bypassed.String():
		return remedy{text: "A rule sends these past the cache; cairn explain URL shows which." + aside(" They carry the cookies %s.", t.blamed())}
	case exchange.QueryVariant.String():
		return queryRemedy(t)
	case exchange.OtherVariant.String():
		return varyRemedy(t)
	case exchange.Expired.String():
		return expiryRemedy(t)
	case exchange.Reload.String(), httpcache.RequestNoStore.String():
		return remedy{"Clients say no-cache, max-age=0 or no-store, as browsers do on a reload. If they need not get past the cache:", rules(rule("", "ignore-client-cache-control: true"))}
	}
	return remedy{text: plainAdvice(reason)}
}

// plainAdvice returns the advice for a reason that needs no evidence, or that no setting should change.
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

// blamed returns the names of the cookies or parameters that at least one in twenty inspected requests had.
func (t *Tally) blamed() []string { return t.Names.top(t.Inspected / 20) }

func (t *Tally) isMostlyStatic() bool { return t.Static.sum() > t.Inspected/2 }

// onStatic returns a rule for the static files. It sends the origin no cookies for them, so that
// whatever else the rule has stored cannot be one user's.
func (t *Tally) onStatic(settings ...string) string {
	return rules(rule("path: "+list(t.Static.top(0)), append([]string{alsoDrop("cookies", "*")}, settings...)...))
}

func (t *Tally) analytics() []string {
	return filter(t.blamed(), func(name string) bool { return analyticsPattern(name) != "" })
}

// cookieRemedy advises which cookies to drop. For pages it names only those that are known to be for
// analytics, since any other may be a login.
func cookieRemedy(t *Tally, cause string) remedy {
	others := filter(t.blamed(), func(name string) bool { return analyticsPattern(name) == "" })
	switch {
	case t.isMostlyStatic() && t.OnlyAnalytics <= t.Inspected/2:
		return remedy{cause + aside(" The cookies are %s.", t.blamed()) + " Most are static files. Unless those need a login, send them no cookies:", t.onStatic()}
	case len(t.analytics()) == 0:
		return remedy{text: cause + aside(" The cookies are %s. Name any that is no login, and that no page depends on, in cookies.also-drop.", others)}
	}
	cause += aside(" Clients also send %s, which may be logins.", others)
	return remedy{cause + aside(" Only scripts in the browser read %s, so drop them:", t.analytics()), rules(rule("", alsoDrop("cookies", t.analytics()...)))}
}

func setCookieRemedy(t *Tally) remedy {
	cause := "The responses set a cookie" + aside(" (%s)", t.blamed()) + ", so they are not shared. Have the origin set it only where it is needed."
	if t.Static.sum() < t.Inspected/20 || len(t.Static) == 0 {
		return remedy{text: cause}
	}
	return remedy{cause + " Unless its static files need a login, keep cookies from those both ways:", t.onStatic("response-headers: {remove: [Set-Cookie]}")}
}

func lifetimeRemedy(t *Tally) remedy {
	const cause = "The responses have neither a lifetime nor a validator. Have the origin send Cache-Control: max-age=N."
	if t.isMostlyStatic() {
		return remedy{cause + " Most are static files. Unless those need a login, you can give them one here:", t.onStatic("default-ttl: 1h")}
	}
	text, settings := cause+" Or give one here, which holds only for clients with neither cookies nor credentials", []string{"default-ttl: 1m"}
	if len(t.analytics()) > 0 {
		text, settings = text+aside(", and drop %s, which only scripts in the browser read", t.analytics()), append(settings, alsoDrop("cookies", t.analytics()...))
	}
	return remedy{text + ":", rules(rule("", settings...))}
}

func queryRemedy(t *Tally) remedy {
	var each []string
	if names := t.blamed(); len(names) > 0 {
		each = append(each, rule("", alsoDrop("query", names...)))
	}
	var learnt []string
	for _, key := range t.Learnt.top(t.Inspected / 20) {
		scope, name, _ := strings.Cut(key, " ")
		site, folder, _ := strings.Cut(scope, "/")
		match := "path: " + strconv.Quote("/"+folder)
		if site != "" {
			match = "host: " + strconv.Quote(site) + ", " + match
		}
		each, learnt = append(each, rule(match, alsoDrop("query", name))), append(learnt, name)
	}
	slices.Sort(learnt)
	learnt = slices.Compact(learnt)
	cause := "The same pages are fetched under many URLs" + aside(", which differ only in %s", slices.Concat(t.blamed(), learnt)) + "." +
		aside(" No body has been seen to depend on %s; check that none can.", learnt)
	if each == nil {
		return remedy{text: cause}
	}
	return remedy{cause + " Drop them; scripts in the browser still see them:", rules(each...)}
}

func varyRemedy(t *Tally) remedy {
	fields := t.Fields.top(t.Inspected / 20)
	cause := "The origin says Vary" + aside(": %s", fields) + ", so each value has a copy of its own."
	switch field := cmp.Or(fields...); {
	case field == "Cookie":
		return cookieRemedy(t, cause)
	case field == "Authorization" || field == "Origin":
		return remedy{text: cause + " That is right for what depends on who asks."}
	case field == "" || field == "Accept-Encoding":
		return remedy{text: cause + " Encodings make only a few."}
	case field != "User-Agent":
		return remedy{text: cause + " If the responses do not depend on " + field + ", have the origin take it out of Vary, or remove it with request-headers."}
	case t.Unlike > t.Inspected/6:
		return remedy{text: cause + " The bodies do differ, so one User-Agent set in request-headers would give every browser the same. Have the origin vary on a field with few values instead, such as Sec-CH-UA-Mobile."}
	}
	return remedy{cause + " If the pages are the same for every browser, take it out of Vary, or send the origin one value:", rules(rule("method: GET", "request-headers: {set: {User-Agent: Cairn}}"))}
}

func expiryRemedy(t *Tally) remedy {
	cause := "These had outlived their lifetimes. Have the origin give a longer max-age or s-maxage, and purge what changes."
	if t.NeverFresh > t.Inspected/2 {
		cause = "These say no-cache or max-age=0, or have no lifetime, so every request is revalidated. Have the origin give s-maxage=N, and purge what changes."
	}
	if t.isMostlyStatic() {
		return remedy{cause + " Most are static files. If those need no login, and change only with their names or a purge:", t.onStatic("force-ttl: 1h")}
	}
	return remedy{text: cause}
}

func evictionRemedy(e *Evidence, f *admin.Forecast) remedy {
	const worthwhile = 0.005
	r := remedy{text: "These had been stored, and had to make way for others."}
	if f != nil {
		r.text += fmt.Sprintf(" Origin offload is %.1f%%. With twice the %s it would be %.1f%%, and with half %.1f%%.", 100*f.Offload, e.Room, 100*f.WithTwice, 100*f.WithHalf)
	}
	if f == nil || f.WithTwice-f.Offload >= worthwhile {
		r.text, r.setting = r.text+" Add nodes, or change this setting at each and restart it:", e.Room+": "+config.Size(2*e.RoomSize).String()
	}
	return r
}

func filter(names []string, keep func(string) bool) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !keep(name) })
}

// aside formats a list of names for a sentence, and returns "" if there are none.
func aside(format string, names []string) string {
	if len(names) == 0 {
		return ""
	}
	return fmt.Sprintf(format, strings.Join(names, ", "))
}

// alsoDrop returns the YAML that drops more cookies or parameters. It uses also-drop, because drop
// would replace the operator's own list.
func alsoDrop(what string, names ...string) string {
	return what + ": {also-drop: " + list(names) + "}"
}

// rule returns the YAML of a rule for the requests that some tests take, or for all.
func rule(tests string, settings ...string) string {
	if tests != "" {
		settings = slices.Insert(settings, 0, "match: {"+tests+"}")
	}
	return "  - " + strings.Join(settings, "\n    ")
}

func rules(each ...string) string { return "rules:\n" + strings.Join(each, "\n") }

func list(items []string) string {
	quoted := make([]string, len(items))
	for i, item := range items {
		quoted[i] = strconv.Quote(item)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}
