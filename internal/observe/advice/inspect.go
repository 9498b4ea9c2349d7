package advice

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/internal/base/printable"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// inspect notes what is to blame for a fetch. It keeps the names of cookies, and never a value.
func (a *Advisor) inspect(t *Tally, f *Fetch) {
	r := f.Response
	t.Inspected++
	url := printable.Escape(f.Name.URL())
	t.Examples.count(url[:min(len(url), maxURLLength)])
	_, target := message.SplitAbsolute(url)
	t.Static.count(staticPattern(target, r.Header.Get("Content-Type")))

	switch {
	case r.Uncacheable == httpcache.Cookie, r.Uncacheable == httpcache.Bypassed && len(f.Settings.Bypass.Cookies) > 0:
		t.blameCookies(f)
	case r.Uncacheable == httpcache.SetCookie:
		for _, line := range r.Header.Only("Set-Cookie").All() {
			first, _, _ := strings.Cut(line, ";")
			name, value, _ := strings.Cut(first, "=")
			t.Names.count(plain(cookieName(name, value)))
		}
	case r.Cause == exchange.QueryVariant:
		t.Dropped, t.Kept = f.Settings.Query.Drop, f.Settings.Query.Keep
		for _, name := range a.parameters.needless(f.Name) {
			t.Names.count(cmp.Or(trackingPattern(name), plain(name)))
		}
	case r.Cause == exchange.OtherVariant:
		for _, field := range f.OtherVariant.Variant.Differences(f.Request.Header) {
			t.Fields.count(http.CanonicalHeaderKey(plain(field)))
			if field == "cookie" {
				t.blameCookies(f)
			}
		}
	case r.Cause == exchange.Expired && r.Head.Freshness.Lifetime == 0:
		t.NeverFresh++
	}
}

func (t *Tally) blameCookies(f *Fetch) {
	t.Dropped, t.Kept = f.Settings.Cookies.Drop, f.Settings.Cookies.Keep
	var names []string
	onlyAnalytics := true
	for name, value := range f.Request.Header.Cookies {
		name = cookieName(name, value)
		pattern := analyticsPattern(name)
		onlyAnalytics = onlyAnalytics && pattern != ""
		if blamed := cmp.Or(pattern, plain(name)); !slices.Contains(names, blamed) && len(names) < maxCounted {
			names = append(names, blamed)
			t.Names.count(blamed)
		}
	}
	if onlyAnalytics {
		t.OnlyAnalytics++
	}
}

// cookieName returns "" for a cookie that is only a value, as one that ends in Base64's padding may be.
func cookieName(name, value string) string {
	if strings.Trim(value, "=") == "" {
		return ""
	}
	return strings.TrimSpace(name)
}

// plain returns a name, or "" if it is not one that an operator could safely paste into the settings.
func plain(name string) string {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"
	if len(name) > 64 || strings.Trim(name, allowed) != "" {
		return ""
	}
	return name
}
