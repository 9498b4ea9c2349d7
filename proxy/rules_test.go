package proxy_test

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/nodeopts"
	"github.com/cairnproxy/cairn/internal/scenario"
)

// withFile gives a node the settings of a YAML file, in which {origin} is the scenario's.
func withFile(s *Scenario, text string) scenario.Setting {
	dir := s.TempDir()
	path := filepath.Join(dir, "cairn.yaml")
	text = strings.ReplaceAll(text, "{origin}", s.Origin.URL)
	if err := cmp.Or(os.WriteFile(path, []byte(text), 0o600), os.WriteFile(filepath.Join(dir, "down.html"), []byte("<p>Back soon"), 0o600)); err != nil {
		s.Fatal(err)
	}
	return func(cfg *config.Config) {
		loaded, err := cfg.Load(path)
		if err != nil {
			s.Fatal(err)
		}
		*cfg = loaded
	}
}

func originSaw(s *Scenario, path, field, want string) {
	s.Helper()
	if got := s.Origin.Last(path).Header.Get(field); got != want {
		s.Errorf("the origin was sent %s: %q, want %q", field, got, want)
	}
}

// echo answers with the request's target, and the values of some fields.
func echo(s *Scenario, fields ...string) {
	s.Origin.Answer("/", func(r *http.Request) Reply {
		said := []string{r.RequestURI}
		for _, field := range fields {
			said = append(said, r.Header.Get(field))
		}
		return scenario.Fresh(strings.Join(said, "|"))
	})
}

type recipe func(s *Scenario, nodes []*scenario.Node)

func cachingRecipes() map[string]recipe {
	return map[string]recipe{
		"Cache static files whatever cookies come with them": func(s *Scenario, nodes []*scenario.Node) {
			s.Origin.On("/", Reply{Header: "Set-Cookie: id=new\nCache-Control: no-cache", Body: "copy {n}"})
			for i, n := range nodes {
				n.Get("/a.css", fmt.Sprint("Cookie: id=", i)).Is(200, "copy 1").Has("Set-Cookie")
				n.Get("/a.css.php", fmt.Sprint("Cookie: id=", i)).Is(200, fmt.Sprint("copy ", i+1)).Has("Set-Cookie", "id=new")
			}
			originSaw(s, "/a.css", "Cookie", "")
		},
		"Keep a 404 for ten seconds": func(s *Scenario, nodes []*scenario.Node) {
			s.Origin.On("/gone", Reply{Status: 404, Body: "copy {n}"})
			s.Origin.On("/moved", Reply{Status: 302, Header: "Location: /", Body: "copy {n}"})
			for _, n := range nodes {
				n.Get("/gone").Is(404, "copy 1")
				n.Get("/moved").Is(302, "copy 1")
			}
			s.Clock.Advance(11 * time.Second)
			nodes[0].Get("/gone").Is(404, "copy 2")
			nodes[0].Get("/moved").Is(302, "copy 1")
		},
		"Cache a page for each country": func(s *Scenario, nodes []*scenario.Node) {
			echo(s, "X-Country", "Cookie")
			for _, n := range nodes {
				n.Get("/a", "X-Country: de").Is(200, "/a|de|")
				n.Get("/a", "X-Country: fr").Is(200, "/a|fr|")
				n.Get("/a", "X-Country: fr", "Cookie: currency=CHF; other=1").Is(200, "/a|fr|currency=CHF; other=1")
			}
			s.Origin.Saw("/a", 3)
			nodes[0].Do("PURGE", "/a", nil).HasStatus(200)
			nodes[1].Get("/a", "X-Country: de")
			nodes[2].Get("/a", "X-Country: fr")
			s.Origin.Saw("/a", 5)
		},
		"Ignore tracking parameters and reloads": func(s *Scenario, nodes []*scenario.Node) {
			echo(s)
			nodes[0].Get("/a?b=1&utm_source=x&a=2").Is(200, "/a?a=2&b=1")
			nodes[1].Get("/a?a=2&b=1&fbclid=9", "Cache-Control: no-cache").IsHit()
			nodes[2].Do("PURGE", "/a?b=1&a=2&utm_medium=y", nil).HasStatus(200)
			nodes[1].Get("/a?a=2&b=1")
			s.Origin.Saw("/a", 2)
		},
		"Pass logged-in users, but not their images": func(s *Scenario, nodes []*scenario.Node) {
			s.Origin.On("/", scenario.Fresh("copy {n}"))
			for i, n := range nodes {
				n.Get("/page", "Cookie: a=1; session=x").Is(200, fmt.Sprint("copy ", i+1))
				n.Get("/img/a", "Cookie: session=x").Is(200, "copy 1")
			}
			nodes[0].Get("/page").Is(200, "copy 4")
			nodes[0].Get("/img/../page", "Cookie: session=x").Says("fwd=bypass")
		},
		"Strip a prefix": func(s *Scenario, nodes []*scenario.Node) {
			echo(s)
			for _, n := range nodes {
				n.Get("/api/a?b").Is(200, "/a?b")
				n.Get("/blog/7?c=1").Is(200, "/post.php?id=7&c=1")
			}
			nodes[0].Do("POST", "/api/a?b", nil).Is(200, "/a?b")
			nodes[1].Get("/api/a?b")
			s.Origin.Saw("/a", 3)
			nodes[0].Get("/apis").Is(200, "/apis")
		},
	}
}

func answeringRecipes() map[string]recipe {
	return map[string]recipe{
		"Redirect to HTTPS, and away from www": func(s *Scenario, nodes []*scenario.Node) {
			echo(s)
			nodes[0].Get("/a?b=1", "Host: example.com:8080").HasStatus(308).Has("Location", "https://example.com/a?b=1")
			nodes[0].Get("/a", "Host: WWW.example.com", "X-Forwarded-Proto: https").HasStatus(308).Has("Location", "https://example.com/a")
			nodes[0].Get("/a", "Host: example.com", "X-Forwarded-Proto: https").Is(200, "/a")
		},
		"Hide files, and keep an area to the office": func(s *Scenario, nodes []*scenario.Node) {
			echo(s)
			for _, target := range []string{"/.git/config", "/a/.git/config", "/%2egit/config", "/a/../.git/config", "//.git/config"} {
				nodes[0].Get(target).Is(404, "not here")
			}
			nodes[0].Get("/admin/users", "X-Forwarded-For: 192.0.2.7").Is(200, "/admin/users")
			for _, target := range []string{"/admin/../x", "/%61dmin/..%2Fx", "/x/../admin/"} {
				nodes[0].Get(target).HasStatus(403)
			}
			for _, n := range nodes {
				n.Get("/admin/users", "X-Forwarded-For: 192.0.2.7, 198.51.100.1").HasStatus(403)
			}
		},
		"Slow down guessing at a password": func(s *Scenario, nodes []*scenario.Node) {
			echo(s)
			for _, want := range []int{200, 200, 200, 429} {
				nodes[0].Do("POST", "/login", nil, "X-Forwarded-For: 192.0.2.1").HasStatus(want)
			}
			nodes[0].Do("POST", "/login", nil, "X-Forwarded-For: 192.0.2.2").HasStatus(200)
			nodes[0].Get("/login", "X-Forwarded-For: 192.0.2.1").HasStatus(200)
			s.Clock.Advance(10 * time.Second)
			nodes[0].Do("POST", "/login", nil, "X-Forwarded-For: 192.0.2.1").HasStatus(200)
		},
		"Show a page of your own while the origin is down": func(s *Scenario, nodes []*scenario.Node) {
			s.Origin.On("/own", Reply{Status: 500, Body: "the origin's"})
			nodes[0].Get("/own").Is(500, "the origin's")
			s.Origin.Stop()
			for _, n := range nodes {
				n.Get("/a").Is(502, "<p>Back soon").Has("Content-Type", "text/html; charset=utf-8")
			}
		},
		"Set fields on the way in and out": func(s *Scenario, nodes []*scenario.Node) {
			s.Origin.Answer("/", func(r *http.Request) Reply { return scenario.Fresh(r.Header.Get("X-Site"), "X-Powered-By: PHP") })
			for i, n := range nodes {
				client := fmt.Sprint("192.0.2.", i)
				n.Get("/a", site, "X-Forwarded-For: "+client).Is(200, "http://site.example").Has("X-Your-Address", client).Has("X-Frame-Options", "DENY").Has("X-Powered-By")
			}
			s.Origin.Saw("/a", 1)
		},
	}
}

func TestRecipes(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile("../docs/rules.md")
	if err != nil {
		t.Fatal(err)
	}
	found := regexp.MustCompile("(?s)\n### ([^\n]*)\n\n```yaml\n(.*?)```").FindAllStringSubmatch(string(manual), -1)
	if want := len(cachingRecipes()) + len(answeringRecipes()); len(found) != want {
		t.Errorf("the manual has %d recipes, and there are tests for %d", len(found), want)
	}
	for _, written := range found {
		t.Run(written[1], func(t *testing.T) {
			play, known := cachingRecipes()[written[1]]
			if !known {
				play = answeringRecipes()[written[1]]
			}
			s := scenario.New(t)
			play(s, s.Start(3, withFile(s, written[2]+"trusted-proxies: 127.0.0.1")))
		})
	}
}

func TestRuleThatDependsOnTheClientKeepsItsVariantApart(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct{ match, header string }{
		"header": {`{header: {X-Beta: "*"}}`, "X-Beta: 1"}, "cookie": {`{cookie: {beta: "y*"}}`, "Cookie: beta=yes"},
		"client": {"{client: 192.0.2.0/24}", "X-Forwarded-For: 192.0.2.9"}, "a dropped parameter": {`{query: {beta: "*"}}`, ""},
	} {
		t.Run(name, func(t *testing.T) {
			s := scenario.New(t)
			echo(s, "X-Plan")
			nodes := s.Start(3, withFile(s, `
trusted-proxies: 127.0.0.1
rules:
  - {cookies: {drop: ["*"]}, query: {drop: [beta]}}
  - {match: `+test.match+`, rewrite: {regex: ^, to: /beta}, request-headers: {set: {X-Plan: beta}}}`))
			for i := range 9 {
				target := fmt.Sprint("/", i/3)
				nodes[i%3].Get(target+"?beta", cmp.Or(test.header, "Accept: */*")).Is(200, "/beta"+target+"|beta")
				nodes[i%3].Get(target).Is(200, target+"|")
			}
			if total := s.Origin.Total(); total != 6 {
				s.Errorf("the origin had %d requests, want 6", total)
			}
		})
	}
}

func TestNameStandsForOneFetch(t *testing.T) {
	s := scenario.New(t)
	echo(s, "X-Plan", "X-Country")
	nodes := s.Start(3, withFile(s, `
rules:
  - {match: {cookie: {beta: "*"}}, request-headers: {set: {X-Plan: beta}}}
  - {match: {path: /checkout}, request-headers: {set: {X-Plan: stable}}}
  - {match: {cookie: {staff: "*"}}, request-headers: {set: {X-Plan: beta}}}
  - {key: {headers: X-Country}}`))
	nodes[0].Get("/checkout", "Cookie: staff=1").Is(200, "/checkout|beta|")
	nodes[1].Get("/checkout", "Cookie: beta=1").Is(200, "/checkout|stable|")
	nodes[0].Get("/a", "X-Country: de", "Connection: X-Country").Is(200, "/a||")
	nodes[1].Get("/a", "X-Country: de").Is(200, "/a||de")
}

func TestOwnSettingsWinOverAPreset(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", Reply{Body: "copy {n}"})
	n := s.Alone(withFile(s, "preset: wordpress\ndefault-ttl: 1h\nroutes: [{path: /shop, cookies: {keep: [lang]}}]"))
	n.Get("/a", "Cookie: lang=de").Says("ttl=3600")
	originSaw(s, "/a", "Cookie", "")
	n.Get("/shop", "Cookie: _ga=1; lang=de").Says("ttl=3600")
	originSaw(s, "/shop", "Cookie", "lang=de")
}

func TestRewriteAddsNoParameterAndItsChangesAreInvalidated(t *testing.T) {
	s := scenario.New(t)
	echo(s)
	s.Origin.On("/items", Reply{Status: 201, Header: "Location: /items/1"})
	n := s.Alone(withFile(s, `
rules:
  - {match: {path: /wiki/*}, rewrite: {regex: ^/wiki/(.*), to: "/i.php?q=$1"}}
  - {match: {path: /api/*}, rewrite: {strip-prefix: /api}}`))
	n.Get("/wiki/a&admin=1").Is(200, "/i.php?q=a%26admin%3D1")
	n.Get("/api/items/1")
	n.Do("POST", "/api/items", nil).HasStatus(201)
	n.Get("/api/items/1")
	s.Origin.Saw("/items/1", 2)
}

func TestPlaceholderAddsNoLineAndChangesNoHost(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		echo(s, "X-Was")
		n := s.Alone(withFile(s, `
rules:
  - {match: {host: path.example}, redirect: {to: "{target}"}}
  - {match: {host: url.example}, redirect: {to: "https://example.com{path}"}}
  - {request-headers: {set: {X-Was: "{target} {other}"}}, response-headers: {set: {X-Was: "{path}"}}}`))
		n.Get("/a%0d%0aSet-Cookie:%20x=1").Is(200, "/a%0d%0aSet-Cookie:%20x=1|/a%0d%0aSet-Cookie:%20x=1 {other}").Has("Set-Cookie")
		for target, want := range map[string]string{"//evil.example/a": "/evil.example/a", `/\evil.example`: "/evil.example"} {
			n.Dial().Send("GET "+target+" HTTP/1.1\nHost: path.example\n\n").Receive().HasStatus(302).Has("Location", want)
		}
		n.Get("/@evil.example?a", "Host: url.example").Has("Location", "https://example.com/@evil.example")
	})
}

func TestRouteTakesSeveralHostsAndTheDefaultOrigin(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", Reply{Body: "copy {n}"})
	n := s.Alone(withFile(s, "routes: [{host: [a.example, b.example], default-ttl: 1m, max-upload-size: 10}]"))
	for host, second := range map[string]string{"a.example": "copy 1", "b.example": "copy 1", "c.example": "copy 2"} {
		n.Get("/"+host, "Host: "+host)
		n.Get("/"+host, "Host: "+host).Is(200, second)
	}
	n.Do("POST", "/up", strings.NewReader("eleven bytes"), "Host: b.example").HasStatus(413)
	n.Do("POST", "/up", strings.NewReader("eleven bytes"), "Host: c.example").HasStatus(200)
}

func TestRequestsOverTheOriginsLimitWaitTheirTurn(t *testing.T) {
	s := scenario.New(t)
	var atOnce, most atomic.Int64
	gate := scenario.NewGate()
	s.Origin.Handle("/", func(_ http.ResponseWriter, r *http.Request) {
		if now := atOnce.Add(1); now > most.Load() {
			most.Store(now)
		}
		defer atOnce.Add(-1)
		gate.Wait(r.Context().Done())
	})
	n := s.Alone(withRoute(s, config.Route{MaxOriginRequests: 2}))
	wait := scenario.Parallel(8, func(i int) { n.Do([]string{"GET", "POST"}[i%2], fmt.Sprint("/", i), nil).HasStatus(200) })
	s.Until("two are at the origin", func() bool { return atOnce.Load() == 2 })
	gate.Open()
	wait()
	if most.Load() > 2 {
		s.Errorf("the origin had %d at once", most.Load())
	}
}

func TestRequestThatGetsNoTurnIsRefused(t *testing.T) {
	s := scenario.New(t)
	gate := scenario.NewGate()
	defer gate.Open()
	s.Origin.On("/", Reply{Body: "a long download", HoldRest: gate})
	n := s.Alone(withRoute(s, config.Route{MaxOriginRequests: 1, OriginTimeout: time.Second}))
	defer n.Open("/first").Abandon()
	n.Get("/second").HasStatus(503)
}

func TestOriginsHostNameIsBalancedOver(t *testing.T) {
	s := scenario.New(t)
	_, port, _ := net.SplitHostPort(strings.TrimPrefix(s.Origin.URL, "http://"))
	second, err := net.Listen("tcp", "127.0.0.2:"+port)
	if err != nil {
		t.Skip("this machine has no second loopback address:", err)
	}
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "second") })}
	go func() { _ = server.Serve(second) }()
	defer server.Close()
	s.Origin.On("/", Reply{Body: "first"})
	s.Tune = func(o *nodeopts.Options) {
		o.Resolve = func(context.Context, string) ([]netip.Addr, error) {
			return []netip.Addr{netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("127.0.0.2")}, nil
		}
	}
	n := s.Alone(func(cfg *config.Config) { cfg.Origin = "http://app.invalid:" + port })
	s.Until("the second has a turn", func() bool { return n.Get("/a").Text == "second" })
	if one, other := n.Get("/a").Text, n.Get("/a").Text; one == other {
		s.Errorf("the %s had two requests in a row", one)
	}
	_ = server.Close()
	for range 4 {
		n.Get("/a").Is(200, "first")
	}
}
