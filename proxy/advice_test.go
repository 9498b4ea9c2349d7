package proxy_test

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/scenario"
)

func adviceAt(s *Scenario, n *scenario.Node) (a admin.Advice) {
	s.Helper()
	if err := json.Unmarshal([]byte(n.Admin("GET", "/v1/advice", "").HasStatus(200).Text), &a); err != nil || len(a.Causes) == 0 {
		s.Fatalf("the advice is %+v: %v", a, err)
	}
	return a
}

const cookieValue = "GA1.2.s3cr3t"

// Each problem is planted among sound traffic. It must be ranked first, and its advice, read as a
// file, must leave the origin with little to do.
func TestPlantedProblemsAreFoundAndMended(t *testing.T) {
	t.Parallel()
	const pages, requests = 10, 300
	for _, c := range []struct {
		name, reason, blamed string
		header               string // of the origin's responses
		request              func(page, i int) (target, field string)
	}{
		{"analytics cookie", "cookie", "_ga", "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT", func(page, i int) (string, string) {
			return fmt.Sprint("/page/", page), fmt.Sprint("Cookie: _ga=", cookieValue, i, "; _ga_X1=", i)
		}},
		{"Vary on that cookie", "vary-miss", "_ga", "Cache-Control: max-age=600\nVary: Cookie", func(page, i int) (string, string) {
			return fmt.Sprint("/page/", page), fmt.Sprint("Cookie: _ga=", cookieValue, i)
		}},
		{"Set-Cookie on static files", "set-cookie", "PHPSESSID", "Cache-Control: max-age=600\nSet-Cookie: PHPSESSID=" + cookieValue, func(page, _ int) (string, string) {
			return fmt.Sprint("/theme/", page, []string{".css", ".png"}[page%2]), ""
		}},
		{"campaign parameters", "query-variants", "utm_*", "Cache-Control: max-age=600", func(page, i int) (string, string) {
			return fmt.Sprint("/page?id=", page, "&utm_source=", i, "&utm_medium=mail"), ""
		}},
		{"a parameter of the site's own", "query-variants", `["from"]`, "Cache-Control: max-age=600", func(page, i int) (string, string) {
			return fmt.Sprint("/page?id=", page, "&from=", i), ""
		}},
		{"Vary: User-Agent", "vary-miss", "User-Agent", "Cache-Control: max-age=600\nVary: Accept-Encoding, User-Agent", func(page, i int) (string, string) {
			return fmt.Sprint("/page/", page), fmt.Sprint("User-Agent: Browser/", i)
		}},
		{"Set-Cookie that clients send back", "set-cookie", "visit", "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT\nSet-Cookie: visit=1", func(page, _ int) (string, string) {
			return fmt.Sprint("/theme/", page, ".js"), "Cookie: visit=1"
		}},
		{"no lifetime", "no-lifetime", "_ga", "", func(page, _ int) (string, string) { return fmt.Sprint("/page/", page), "Cookie: _ga=" + cookieValue }},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := scenario.New(t)
			s.Origin.Answer("/", func(r *http.Request) Reply { return Reply{Header: c.header, Body: r.URL.Path + r.FormValue("id")} })
			s.Origin.On("/sound/", scenario.Fresh("page"))
			s.Origin.On("/account", Reply{Header: "Cache-Control: private"})
			nodes := s.Start(2)
			visit := func(from int) (fetches int) {
				before := s.Origin.Total()
				for i := from; i < from+requests; i++ {
					target, field := c.request(i%pages, i)
					page, _ := url.Parse(target)
					nodes[i/pages%2].Get(target, field).Is(200, page.Path+page.Query().Get("id"))
				}
				return s.Origin.Total() - before
			}
			for i := range 20 {
				nodes[0].Get(fmt.Sprint("/sound/", i))
				nodes[1].Get("/account", "Cookie: session="+cookieValue)
			}
			visit(0)

			first := adviceAt(s, nodes[0]).Causes[0]
			if first.Reason != c.reason || first.Share < 0.7 || !strings.Contains(first.Advice, c.blamed) || len(first.Examples) == 0 {
				t.Fatalf("first is %+v", first)
			}
			if all := nodes[1].Admin("GET", "/v1/advice", "").Text; strings.Contains(all, cookieValue) {
				t.Errorf("a cookie's value is in %s", all)
			}
			for _, n := range nodes {
				mended := n.Config
				withFile(s, first.Setting)(&mended)
				must(t, n.Reload(mended))
			}
			if fetches := visit(requests); fetches > 2*pages {
				t.Errorf("under %q the origin is still asked %d times", first.Setting, fetches)
			}
		})
	}
}

func TestNoAdviceSharesWhatIsOneUsers(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/private.css", Reply{Header: "Cache-Control: private, max-age=60\nSet-Cookie: a=b"})
	s.Origin.On("/secret.css", Reply{Header: "Cache-Control: no-store"})
	s.Origin.On("/token.css", scenario.Fresh("one"))
	s.Origin.On("/login", scenario.Fresh("one", "Set-Cookie: session=1"))
	s.Origin.On("/profile", Reply{Header: "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT"})
	s.Origin.On("/signed", scenario.Fresh("one"))
	s.Origin.On("/search", scenario.Fresh("nothing was found"))
	s.Origin.On("/assets/", scenario.Fresh("one", "Set-Cookie: session=1", "Content-Type: text/html"))
	s.Origin.Answer("/adaptive", func(r *http.Request) Reply { return scenario.Fresh(r.UserAgent(), "Vary: User-Agent") })
	n := s.Alone()
	for i := range 20 {
		n.Get(fmt.Sprint("/search?q=", i))
		n.Get("/assets/3/edit")
		n.Get("/adaptive", "User-Agent: "+strings.Repeat("a", i+1))
		n.Get("/private.css?a=b;jsessionid=" + cookieValue)
		n.Get("/secret.css")
		n.Get("/token.css", "Authorization: Bearer a")
		n.Get("/login")
		n.Get("/profile", `Cookie: _t=1; a={"b;`+cookieValue+`=1"}; `+cookieValue+"; "+cookieValue+"==")
		n.Get(fmt.Sprint("/signed?signature=", i))
	}
	causes := adviceAt(s, n).Causes
	for _, c := range causes {
		if c.Setting != "" || strings.Contains(c.Advice+fmt.Sprint(c.Examples), cookieValue) {
			t.Errorf("for %s it advises %s", c.Reason, c.Advice)
		}
	}
	if len(causes) != 7 {
		t.Errorf("the causes are %+v", causes)
	}
}

func TestAdviceAddsToTheFiltersInForce(t *testing.T) {
	s := scenario.New(t)
	s.Origin.Answer("/", func(r *http.Request) Reply { return scenario.Fresh(r.URL.RawQuery + " " + r.Header.Get("Cookie")) })
	n := s.Alone(withFile(s, `
rules:
  - {match: {path: "/blog/*"}, cookies: {drop: [session]}}
  - {cookies: {also-drop: [_ga]}, query: {also-drop: ["utm_*"]}}
routes:
  - rules: [{match: {path: "/blog/*"}, query: {drop: [page]}}]`))
	n.Get("/blog/a?page=1&utm_id=2&id=3", "Cookie: session=1; _ga=2; a=3").Is(200, "id=3 a=3")
	n.Get("/shop?page=1&utm_id=2", "Cookie: session=1; _ga=2").Is(200, "page=1 session=1")
	n.Do("PURGE", "/blog/a?id=3&utm_id=9&page=9", nil).Is(200, `{"pending":[]}`).Has("Cairn-Held", "true")
}

func TestEachFetchHasItsReasonInTheLogAndAMetric(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", scenario.Fresh("one"))
	path := filepath.Join(t.TempDir(), "access.log")
	s.Start(2, func(cfg *config.Config) { cfg.AccessLog = path })
	owner, others := s.Split("/a")
	n := others[0]
	n.Get("/a")
	n.Get("/a", "Cache-Control: no-cache")
	s.Clock.Advance(2 * time.Hour)
	n.Get("/a")
	n.Do("PURGE", "/a", nil).Is(200, `{"pending":[]}`).Has("Cairn-Held", "true")
	n.Do("PURGE", "/a", nil).Is(200, `{"pending":[]}`).Has("Cairn-Held", "false")
	n.Get("/a")
	owner.Get("/a", "Cache-Control: no-store")
	for _, reason := range []string{"first-request", "reload", "expired", "purged", "request-no-store"} {
		s.Until("the log has "+reason, func() bool {
			text, _ := os.ReadFile(path)
			return strings.Count(string(text), " reason="+reason+"\n") == 1
		})
		if got := owner.Metric(`cairn_origin_reasons_total reason="` + reason + `"`); got != 1 {
			t.Errorf("%s is counted %v times", reason, got)
		}
	}
}

func TestForecastIsThatOfARealRun(t *testing.T) {
	s := scenario.New(t)
	const objects, requests = 1500, 6000
	s.Origin.Forget = true
	s.Origin.Answer("/", func(r *http.Request) Reply {
		object, _ := strconv.Atoi(r.URL.Path[1:])
		return scenario.Fresh(strings.Repeat("x", 1000+object*7919%9000))
	})
	run := func(memory config.Size) (*scenario.Node, float64) {
		n, before := s.Alone(func(cfg *config.Config) { cfg.Memory = memory }), s.Origin.Total()
		popularity := rand.NewZipf(rand.New(rand.NewPCG(1, 0)), 1.01, 50, objects)
		for range requests {
			n.Get(fmt.Sprint("/", popularity.Uint64()))
		}
		return n, 1 - float64(s.Origin.Total()-before)/requests
	}
	n, offload := run(2 * config.MiB)
	_, withHalf := run(config.MiB)
	_, withTwice := run(4 * config.MiB)
	first := adviceAt(s, n).Causes[0]
	if first.Reason != "evicted" || first.Setting != "memory: 4MiB" {
		t.Fatalf("first is %+v", first)
	}
	if f := first.Forecast; math.Abs(f.Offload-offload) > 0.001 || math.Abs(f.WithHalf-withHalf) > 0.03 || math.Abs(f.WithTwice-withTwice) > 0.03 {
		t.Errorf("the forecast is %+v; the runs gave %.3f, %.3f and %.3f", f, offload, withHalf, withTwice)
	}
}
