package advice

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/base/printable"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// inspect notes what is to blame for a fetch. It keeps the names of cookies, and never a value.
func (a *Advisor) inspect(t *Tally, f *Fetch) {
	r := &f.Response
	t.Inspected++
	url := f.Name.URL()
	example := printable.Escape(masked(url[:min(len(url), maxURLLength)]))
	t.Examples.count(example)
	_, target := message.SplitAbsolute(url)
	t.Static.count(staticPattern(target, r.Header.Get("Content-Type")))

	switch {
	case r.Uncacheable == httpcache.Cookie, r.Uncacheable == httpcache.Bypassed, r.Uncacheable == httpcache.NoLifetime:
		t.blameCookies(f.Request.Header)
	case r.Uncacheable == httpcache.SetCookie:
		for _, line := range r.Header.Only("Set-Cookie").All() {
			first, _, _ := strings.Cut(line, ";")
			name, value, _ := strings.Cut(first, "=")
			t.Names.count(plain(cookieName(name, value)))
		}
	case r.Cause == exchange.QueryVariant:
		site, _ := netaddr.SplitHost(f.Site)
		for _, name := range a.parameters.needless(f.Name) {
			t.Names.count(trackingPattern(name))
			if folder := folderOf(target); trackingPattern(name) == "" && plain(name) != "" && plain(site) == site && folder != "" {
				t.Learnt.count(site + folder + " " + name)
			}
		}
	case r.Cause == exchange.OtherVariant:
		t.blameVary(f)
	case r.Cause == exchange.Expired && r.Head.Freshness.Lifetime == 0:
		t.NeverFresh++
	}
}

// blameVary counts the fields by which a request differs from another variant, and whether the two
// bodies differ. It compares their lengths, since a date or a nonce alone makes their bytes differ.
func (t *Tally) blameVary(f *Fetch) {
	r, other := &f.Response, f.OtherVariant
	for _, field := range other.Variant.Differences(f.Request.Header) {
		t.Fields.count(http.CanonicalHeaderKey(plain(field)))
		if field == "cookie" {
			t.blameCookies(f.Request.Header)
		}
	}
	alike := r.Length >= 0 && other.Segmented == 0 && r.Header.Get("Content-Encoding") == other.Header.Get("Content-Encoding")
	if difference := r.Length - other.Length(); alike && max(difference, -difference) > r.Length/100 {
		t.Unlike++
	}
}

func (t *Tally) blameCookies(request message.Header) {
	var names []string
	onlyAnalytics, inValue := request.Has("Cookie"), false
	for name, value := range request.Cookies {
		// What follows a semicolon within quotes is still the last cookie's value.
		wasInValue := inValue
		inValue = inValue != ((strings.Count(name, `"`)+strings.Count(value, `"`))%2 == 1)
		if wasInValue {
			continue
		}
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

// cookieName returns a cookie's name, or "" if it has no value. The name may then be a secret value,
// such as Base64 that ends in "=".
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
