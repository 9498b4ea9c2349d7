package dashboard_test

import (
	"encoding/base64"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

// markup has no space, so that it can be a tag and part of a URL.
const markup = `<img/src=x/onerror=alert(1)><i>x</i>`

func withToken(cfg *config.Config) { cfg.AdminToken = "open:sesame" }

func basic(credentials string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(credentials))
}

func TestPageIsServedUnderAStrictPolicy(t *testing.T) {
	n := scenario.Serial(t).Alone()
	policy := n.Admin("GET", "/", "").HasStatus(200).Has("Content-Type", "text/html; charset=utf-8").Header.Get("Content-Security-Policy")
	if !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
		t.Errorf("the policy is %q", policy)
	}
	for _, missing := range []string{"/assets/", "/assets/none.js", "/assets/..%2Findex.html", "/none"} {
		n.Admin("GET", missing, "").HasStatus(404)
	}
	n.Admin("GET", "/", "", "Host: other.example").HasStatus(403)
}

func TestTokenIsABrowsersPassword(t *testing.T) {
	n := scenario.Serial(t).Alone(withToken)
	for _, wrong := range []string{"", basic(":"), basic("me:wrong"), basic("open:sesame"), "Authorization: Basic open:sesame"} {
		n.Admin("GET", "/", "", wrong).HasStatus(401).Has("WWW-Authenticate", `Basic realm="cairn", charset="UTF-8"`)
		n.Admin("GET", "/v1/hottest", "", wrong).HasStatus(401).Has("WWW-Authenticate", `Bearer realm="cairn"`)
	}
	right := basic("anyone:open:sesame")
	n.Admin("GET", "/", "", right).HasStatus(200)
	n.Admin("POST", "/v1/purge", `{"all": true}`, right).HasStatus(200)
	// A browser sends the password whichever page asks.
	n.Admin("POST", "/v1/purge", `{"all": true}`, right, "Sec-Fetch-Site: cross-site").HasStatus(403)
	n.Admin("POST", "/v1/purge", `{"all": true}`, right, "Origin: http://other.example").HasStatus(403)
}

func (b browser) worksUnderAPrefixAndBehindAToken(t *testing.T) {
	n := scenario.Serial(t).Alone(withToken)
	mux := http.NewServeMux()
	mux.Handle("/ops/cache/", http.StripPrefix("/ops/cache", n.AdminHandler()))
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)

	p := b.open(t, "http://me:open%3Asesame@"+server.Listener.Addr().String()+"/ops/cache/")
	p.shows("#members", "n1", "alive", "100.0%")
	p.shows("#hottest-note", "No requests")
	p.enter("#purge-value", "http://example.com/a")
	p.shows("#purge-result", "Purged on every node")
	p.fits()
}

func (b browser) showsAFleetAtWorkAndSaysWhenItsNodeStops(t *testing.T) {
	s := scenario.Serial(t)
	s.Origin.On("/", scenario.Fresh("one"))
	nodes := s.Start(3)
	p := b.open(t, nodes[0].AdminURL)
	p.shows("#members", "n1", "n2", "n3", "of 32 MiB")
	p.shows("#nodes", "3 of 3")
	p.has(3, "#ring circle")
	p.has(1, "#sites[hidden]")

	p.shows("#requests", "0/s")
	for _, n := range nodes {
		n.Get("/popular")
		n.Get("/popular")
	}
	for _, source := range []string{"local", "peer", "origin"} {
		p.until(`document.querySelector("#sources-chart .area.` + source + `").getBBox().height > 0`)
	}
	p.until(`document.querySelector("#offload-chart .area").getBBox().height > 0`)
	p.do(chromedp.Focus(chromedp.CSS("#sources-chart")), chromedp.KeyEvent(kb.ArrowLeft))
	p.shows("#sources-chart .reading", "Local", "Peer", "Origin")

	p.shows("#hottest", "/popular")
	p.click("#hottest button")
	p.shows("#locate-result", "Cached on", "/popular", "fresh for 60 min")
	p.fits()

	nodes[2].Stop()
	p.shows("#members", "left")
	p.shows("#nodes", "2 of 2")
	p.expectFailures()
	nodes[0].Kill()
	p.shows("#connection", "Not answering")
	p.shows("#outage", "cannot be reached", "What you see is from")
}

func (b browser) opensWithThePastAndItsAdvice(t *testing.T) {
	s := scenario.Serial(t)
	s.Origin.On("/", scenario.Fresh("one", "Set-Cookie: visit=1"))
	nodes := s.Start(2)
	nodes[1].Get("/a.css")
	s.Until("the request is in the history", func() bool {
		return regexp.MustCompile(`"fetches": [^0]|"fetches": 0\.`).MatchString(nodes[0].Admin("GET", "/v1/history", "").Text)
	})
	p := b.open(t, nodes[0].AdminURL)
	p.until(`document.querySelector("#sources-chart .area.origin").getBBox().height > 0`)
	p.shows("#advice", "100.0%", "set-cookie", "(visit)", "remove: [Set-Cookie]")
	p.click("#advice ul button")
	p.shows("#locate-result", "Not cached", "sets a cookie")
	p.fits()
}

func (b browser) purgesEachWayAndKeepsMarkupAsText(t *testing.T) {
	s := scenario.Serial(t)
	s.Origin.On("/", scenario.Fresh("one", "Surrogate-Key: "+markup))
	n := s.Start(2)[0]
	target := "/dir/a?q=" + markup
	url := "http://" + n.Addr + target
	p := b.open(t, n.AdminURL)

	for kind, value := range map[string]string{"url": url, "prefix": "http://" + n.Addr + "/dir/", "tag": markup} {
		n.Get(target).From(scenario.FromOrigin)
		p.enter("#locate-url", url)
		p.shows("#locate-result", "Cached on", markup)
		p.click("[value=" + kind + "]")
		p.enter("#purge-value", value)
		p.shows("#purge-result", "Purged on every node", value)
		p.enter("#locate-url", url)
		p.shows("#locate-result", "Not cached", "purged")
	}
	p.shows("#hottest", markup)
	p.has(0, "main img, main i")

	n.Get(target)
	purges := n.Status().Purges
	p.click("[value=all]")
	p.click("#purge-soft")
	p.click("#purge-submit")
	p.shows("#confirm", "becomes stale")
	p.do(chromedp.KeyEvent(kb.Enter)) // on Cancel
	p.has(0, "#confirm[open]")
	p.click("#purge-submit")
	p.click("#confirm-yes")
	p.shows("#purge-result", "Purged on every node", "Soft purge of everything")
	if got := n.Status().Purges - purges; got != 1 {
		t.Errorf("%d purges, want only the one that was confirmed", got)
	}
	n.Get(target).From(scenario.FromOrigin)

	p.expectFailures()
	p.click("[value=url]")
	p.enter("#purge-value", markup)
	p.shows("#purge-result", "Nothing was purged", "must begin with http://")
	p.enter("#locate-url", markup)
	p.shows("#locate-result", "Cannot locate", markup)
	p.has(0, "main img, main i")
	p.fits()
}
