package proxy_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/cairnproxy/cairn/internal/scenario"
)

// applicationPurge is a request as some application sends it, with an object that it must purge and
// a similar one that it must leave. Each is a path, and then the fields of its response.
type applicationPurge struct {
	name, request, purged, kept string
}

func applicationPurges() []applicationPurge {
	return []applicationPurge{
		{"Magento", "PURGE /\nHost: varnish:6081\nX-Magento-Tags-Pattern: ((^|,)cat_p_1(,|$))|((^|,)cms_b(,|$))", "/a\nX-Magento-Tags: store,cat_p_1", "/b\nX-Magento-Tags: store,cat_p_12"},
		{"Magento, everything", "PURGE /\nHost: varnish\nX-Magento-Tags-Pattern: .*", "/a\nX-Magento-Tags: store", "/b\nCache-Tag: store"},
		{"Magento, a pool", "PURGE /\nX-Pool: blue", "/a\nX-Pool: blue", "/b\nX-Pool: blue2"},
		{"Shopware", "PURGE /\nxkey: product-1 navigation", "/a\nxkey: theme product-1", "/b\nxkey: theme product-12"},
		{"Shopware, by URL", "BAN /media/a", "/media/a.png", "/media/b.png"},
		{"WordPress, tags", "PURGE /\nX-Purge-Method: tags\nX-Cache-Tags-Pattern: p-1|home", "/a\nX-Cache-Tags: blog,p-1", "/b\nX-Cache-Tags: blog,p-12"},
		{"WordPress, a URL", "PURGE /post/\nHost: site.example\nX-Purge-Method: default", "/post/", "/post/2/"},
		{"WordPress, a prefix", "PURGE /blog/.*\nHost: site.example\nX-Purge-Method: regex", "/blog/a", "/blogs/a"},
		{"API Platform, Souin", "PURGE /\nSurrogate-Key: /books/1, /books/3", "/a\nSurrogate-Key: /books/1, /authors/1", "/b\nSurrogate-Key: /books/12, /authors/1"},
		{"API Platform, xkey", "PURGE /\nxkey: /books/1 /books/3", "/a\nxkey: /books /books/1", "/b\nxkey: /books /books/12"},
		{"API Platform, Varnish", "BAN /\nApiPlatform-Ban-Regex: (\\/books\\/1|\\/a\\-b)($|\\,)", "/a\nCache-Tags: /books/1,/books", "/b\nCache-Tags: /books/12,/books"},
		{"FOSHttpCache", "BAN /\nX-Host: .*\nX-Url: .*\nX-Content-Type: .*\nX-Cache-Tags: (^|,)(post\\-1|user\\.2)(,|$)", "/a\nX-Cache-Tags: all,user.2", "/b\nX-Cache-Tags: all,user.22,post-12"},
		{"FOSHttpCache, a path", "BAN /\nX-Host: ^(site\\.example)$\nX-Url: ^/news/.*\nX-Content-Type: .*", "/news/1", "/newsletter"},
		{"FOSHttpCache, xkey", "PURGEKEYS /\nxkey-purge: post-1 post-3", "/a\nxkey: all post-1", "/b\nxkey: all post-12"},
		{"FOSHttpCache, xkey, soft", "PURGEKEYS /\nxkey-softpurge: post-1 post-3", "/a\nxkey: all post-1", "/b\nxkey: all post-12"},
		{"Drupal, spaces", "BAN /\nCache-Tags: node:1 config:system.site", "/a\nCache-Tags: rendered node:1", "/b\nCache-Tags: rendered node:12"},
		{"Drupal, bars", "BAN /\nCache-Tags: node:3|node:1", "/a\nCache-Tags: rendered node:1", "/b\nCache-Tags: rendered node:12"},
		{"Drupal, its own field", "BAN /\nX-My-Tags: node:3|node:1", "/a\nX-My-Tags: rendered node:1", "/b\nX-My-Tags: rendered node:12"},
		{"TYPO3, a page", "BAN /\nVarnish-Ban-TYPO3-Sitename: s\nVarnish-Ban-TYPO3-Pid: 1", "/a\nTYPO3-Pid: 1\nTYPO3-Sitename: s", "/b\nTYPO3-Pid: 12\nTYPO3-Sitename: s"},
		{"TYPO3, a site", "BAN /\nVarnish-Ban-TYPO3-Sitename: s\nVarnish-Ban-All: 1", "/a\nTYPO3-Pid: 1\nTYPO3-Sitename: s", "/b\nTYPO3-Pid: 1\nTYPO3-Sitename: s2"},
		{"TYPO3, xkey", "BAN /\nVarnish-Ban-TYPO3-Sitename: s\nxkey-purge: pageId_1", "/a\nxkey: pageId_1\nTYPO3-Sitename: s", "/b\nxkey: pageId_12\nTYPO3-Sitename: s"},
		{"MediaWiki", "PURGE http://site.example/wiki/A\nHost: site.example", "/wiki/A", "/wiki/AB"},
		{"Plone", "PURGE /front-page\nHost: site.example", "/front-page", "/front-page/view"},
		{"Cache-Groups", "PURGE /\nCache-Groups: \"a b\"", "/a\nCache-Groups: \"x\", \"a b\"", "/b\nCache-Groups: \"a\", \"b\""},
	}
}

func sendRaw(n *scenario.Node, request string) *scenario.Response {
	line, header, _ := strings.Cut(request+"\n", "\n")
	if !strings.HasPrefix(header, "Host:") {
		header = "Host: " + n.Addr + "\n" + header
	}
	return n.Dial().Send(line + " HTTP/1.1\n" + header + "\n").Receive()
}

func TestPurgesThatApplicationsSend(t *testing.T) {
	s := scenario.New(t)
	nodes := s.Start(3, withFile(s, "tag-headers: X-My-Tags"))
	for i, test := range applicationPurges() {
		nodes[0].PurgeBy(`{"all": true}`).HasStatus(200)
		publish := func(object string) (path string) {
			path, header, _ := strings.Cut(object, "\n")
			s.Origin.On(path, scenario.Fresh("body", header))
			return path
		}
		purged, kept := publish(test.purged), publish(test.kept)
		fetches := func(path string) int {
			before := s.Origin.Count(path)
			for _, n := range nodes {
				n.Get(path, site).Is(200, "body")
			}
			return s.Origin.Count(path) - before
		}
		fetches(purged)
		fetches(kept)

		total := s.Origin.Total()
		if r := sendRaw(nodes[i%3], test.request); r.StatusCode != http.StatusOK || s.Origin.Total() != total {
			t.Errorf("%s: %d %s, and %d requests at the origin", test.name, r.StatusCode, r.Text, s.Origin.Total()-total)
		}
		if again, needless := fetches(purged), fetches(kept); again != 1 || needless != 0 {
			t.Errorf("%s: its object was fetched %d times, and the similar one %d times", test.name, again, needless)
		}
	}
}

func TestPurgeThatIsNotUnderstoodIsRefusedAndDoesNothing(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		s.Origin.On("/", scenario.Fresh("copy {n}", "X-Cache-Tags: a"))
		n := s.Alone()
		n.Get("/")
		for request, cause := range map[string]string{
			"PURGE /\nX-Magento-Tags-Pattern: cat_[0-9]+": "literal", "BAN /\nX-Cache-Tags: a|": "empty", "PURGEKEYS /": "no tag",
			"BAN /\nX-Url: .*\\.css$": "URL pattern", "BAN /\nX-Url: /a\nX-Content-Type: image/.*": "content type",
			"PURGE /\nX-Invalidate-Pattern: a": "selector", "BAN /\nX-Url: /a\nX-Cache-Tags: a": "both", "PURGE /\nX-Purge-Method: other": "X-Purge-Method",
		} {
			if r := sendRaw(n, request); r.StatusCode != http.StatusBadRequest || !strings.Contains(r.Text, cause) {
				s.Errorf("%q: %d %s", request, r.StatusCode, r.Text)
			}
		}
		for _, method := range []string{"BAN", "PURGEKEYS"} {
			n.Do(method, "/", nil, "xkey-purge: a", "X-Forwarded-For: 192.0.2.1").HasStatus(403)
		}
		n.Get("/").Is(200, "copy 1")
	})
}

func TestUnsafeResponseInvalidatesGroupsOfItsOwnHost(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", scenario.Fresh("copy {n}", `Cache-Groups: "news"`))
	s.Origin.On("/edit", Reply{Header: `Cache-Group-Invalidation: "news"`})
	nodes := s.Start(3)
	nodes[0].Get("/a", site).Is(200, "copy 1")
	nodes[0].Get("/a", "Host: other.example").Is(200, "copy 2")
	nodes[1].Get("/edit", site)
	nodes[2].Get("/a", site).Is(200, "copy 1")
	nodes[1].Do("POST", "/edit", nil, site)
	nodes[2].Get("/a", site).Is(200, "copy 3")
	nodes[2].Get("/a", "Host: other.example").Is(200, "copy 2")
}

// visitor is a request to an application behind its preset.
type visitor struct {
	target, header string
	shares         bool // it gets what an anonymous visitor has fetched
}

func TestPresetsKeepVisitorsApart(t *testing.T) {
	t.Parallel()
	for preset, visitors := range map[string][]visitor{
		"wordpress": {{"/?utm_source=a", "Cookie: _ga=1", true}, {"/", "Cookie: wordpress_logged_in_x=1", false}, {"/wp-content/a.css", "Cookie: wordpress_logged_in_x=1", true}},
		"mediawiki": {{"/", "Cookie: _ga=1", true}, {"/", "Cookie: wiki_session=1", false}, {"/", "Cookie: wikiUserID=1", false}},
		"drupal":    {{"/", "Cookie: _ga=1", true}, {"/", "Cookie: SSESSabc=1", false}, {"/themes/a.css", "Cookie: SSESSabc=1", true}},
		"magento": {
			{"/", "Cookie: PHPSESSID=1", true}, {"/", "Cookie: X-Magento-Vary=a", false}, {"/graphql", "Store: de", false},
			{"/graphql", "Authorization: Bearer a", false}, {"/checkout/cart", "Accept: */*", false},
		},
		"shopware": {{"/", "Cookie: session-=1", true}, {"/", "sw-cache-hash: a", false}, {"/", "Cookie: sw-currency=a", false}, {"/", "Cookie: sw-states=logged-in", false}},
		"nextjs":   {{"/", "Cookie: _ga=1", true}, {"/", "rsc: 1", false}, {"/", "Cookie: __prerender_bypass=1", false}},
	} {
		t.Run(preset, func(t *testing.T) {
			s := scenario.New(t)
			s.Origin.On("/", Reply{Header: "Cache-Control: public, max-age=60\nContent-Type: text/html", Body: "copy {n}"})
			nodes := s.Start(3, withFile(s, "preset: "+preset))
			for i, v := range visitors {
				path, _, _ := strings.Cut(v.target, "?")
				anonymous := nodes[i%3].Get(path).Text
				theirs := nodes[(i+1)%3].Get(v.target, v.header).Text
				if after := nodes[(i+2)%3].Get(path).Text; (theirs == anonymous) != v.shares || (after == theirs) != v.shares {
					s.Errorf("%+v got %q, between %q and %q", v, theirs, anonymous, after)
				}
			}
		})
	}
}

func TestPresetsStoreNothingThatBelongsUnderAnotherKey(t *testing.T) {
	t.Parallel()
	for i, test := range []struct{ preset, target, request, response string }{
		{"magento", "/", "Accept: */*", "Set-Cookie: X-Magento-Vary=a"},
		{"magento", "/graphql", "X-Magento-Cache-Id: a", "X-Magento-Cache-Id: b"},
		{"shopware", "/", "Cookie: sw-states=cart-filled", "sw-invalidation-states: logged-in,cart-filled"},
		{"symfony", "/", "Accept: */*", "Vary: X-User-Context-Hash"},
	} {
		t.Run(fmt.Sprint(test.preset, i), func(t *testing.T) {
			s := scenario.New(t)
			s.Origin.On("/", Reply{Header: "Cache-Control: public, s-maxage=60\n" + test.response, Body: "copy {n}"})
			for i, n := range s.Start(3, withFile(s, "preset: "+test.preset)) {
				n.Get(test.target, test.request).Is(200, fmt.Sprint("copy ", i+1))
			}
		})
	}
}
