package route

import (
	"strings"
	"testing"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/http/message"
)

func sampleTable() *matcher[string] {
	table := newMatcher[string]()
	for _, route := range []string{" ", " /static/", "a.example ", "a.example /api", "*.example /img/", "b.example /only", "[::1] "} {
		host, prefix, _ := strings.Cut(route, " ")
		table.Add(host, prefix, route)
	}
	return table
}

func TestMostSpecificHostWinsAndThenTheLongestPath(t *testing.T) {
	table, scratch := sampleTable(), make([]byte, 0, 256)
	for request, want := range map[string]string{
		"A.Example.:8080 /":   "a.example ",
		"a.example /api?x":    "a.example /api",
		"a.example /apis":     "a.example ",
		"a.example /static/x": "a.example ",
		"x.a.example /img/1":  "*.example /img/",
		"b.example /img/1":    "*.example /img/",
		"b.example /static/":  " /static/",
		"example /img/1":      " ",
		"other /static":       " ",
		"[::1]:80 /static/x":  "[::1] ",
		" /static/x":          " /static/",
	} {
		host, target, _ := strings.Cut(request, " ")
		var got string
		allocations := testing.AllocsPerRun(1, func() { got, _ = table.Match(scratch, host, target) })
		if got != want || allocations > 0 {
			t.Errorf("%q takes %q with %v allocations, want %q", request, got, allocations, want)
		}
	}
}

func TestPathThatCouldBeAnotherRoutesIsAmbiguous(t *testing.T) {
	for target, want := range map[string]bool{
		"/static/../account": true, "/static/%2e%2e/account": true, "/static/..%2Faccount": true, `/static/..\account`: true,
		"/static/..;/account": true, "//static/a": true, "/%73tatic/a": true, "/static/%zz/%2e%2e/%2e%2e/account": true,
		"/static/a%20b": false, "/static/.well-known/": false, "/static/a/../b": false, "/static/a?../../b": false,
	} {
		if _, got := sampleTable().Match(nil, "host", target); got != want {
			t.Errorf("%s: ambiguous is %v", target, got)
		}
	}
}

func TestPrefixMatchesHoweverItIsEscaped(t *testing.T) {
	for prefix, target := range map[string]string{
		"/café/": "/caf%C3%A9/a", "/caf%c3%a9/": "/caf%C3%A9/a", "/a(1)/": "/a(1)/b%20c", "/%7Euser": "/~user/a",
	} {
		table := sampleTable()
		table.Add("", prefix, "wanted")
		if got, ambiguous := table.Match(nil, "host", target); got != "wanted" || ambiguous {
			t.Errorf("with a route for %s, %s takes %q (ambiguous: %v)", prefix, target, got, ambiguous)
		}
		if !bypasses(&config.Bypass{Paths: []string{prefix}}, &message.Request{Target: target}) {
			t.Errorf("a bypass of %s misses %s", prefix, target)
		}
	}
}

func TestQueryRules(t *testing.T) {
	for _, c := range []struct {
		rules        config.Query
		target, want string
	}{
		{config.Query{}, "/a?b&&a", "/a?b&&a"},
		{config.Query{Drop: []string{"utm_*", "id"}}, "/a?utm_x=1&idx=%zz&%69d=2", "/a?idx=%zz"},
		{config.Query{Drop: []string{"*"}}, "/a?x=1", "/a"},
		{config.Query{Keep: []string{"w", "h"}, Sort: true}, "/a?w=2&x&h=9&w=1", "/a?h=9&w=2&w=1"},
	} {
		if got := Target(&c.rules, c.target); got != c.want {
			t.Errorf("%+v makes %s of %s, want %s", c.rules, got, c.target, c.want)
		}
	}
}

// An owner applies the rules again to what the asker sends, and must get the same name.
func FuzzRulesAreIdempotent(f *testing.F) {
	f.Add("/static/%2e./a?b=1&utm_x&a", "id=1; _ga=2;; lang = de")
	query, cookies, table := &config.Query{Drop: []string{"utm_*"}, Sort: true}, &config.Cookies{Drop: []string{"_ga*"}}, sampleTable()
	f.Fuzz(func(t *testing.T, target, cookie string) {
		if once := Target(query, target); Target(query, once) != once {
			t.Errorf("%q became %q, and then %q", target, once, Target(query, once))
		}
		if h := message.Line("Cookie", cookie); h.Valid() {
			if once := Cookies(cookies, nil, h); Cookies(cookies, nil, message.Line("Cookie", once)) != once {
				t.Errorf("%q became %q, and then something else", cookie, once)
			}
		}
		if route, _ := table.Match(nil, cookie, target); route == "" {
			t.Errorf("%q at %q missed the route for everything", target, cookie)
		}
	})
}
