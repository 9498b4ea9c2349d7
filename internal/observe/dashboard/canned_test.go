package dashboard_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/observe/dashboard"
)

// member is an element of /v1/fleet, as the page reads it.
type member struct {
	Name    string        `json:"name"`
	Status  string        `json:"status"`
	Share   float64       `json:"share"`
	Site    string        `json:"site,omitempty"`
	Links   []string      `json:"links,omitempty"`
	Gateway bool          `json:"gateway,omitempty"`
	Node    *admin.Status `json:"node,omitempty"`
}

func living(site string, links ...string) member {
	status := &admin.Status{Ready: true, Objects: 1200, Bytes: 90 << 20, Memory: 256 << 20}
	return member{Name: site + "-1", Status: "alive", Share: 1, Site: site, Links: links, Node: status}
}

func gateway(site string, links ...string) member {
	m := living(site, links...)
	m.Gateway = true
	return m
}

func failed(m member) member {
	m.Status, m.Share, m.Node = "failed", 0, nil
	return m
}

// openCanned shows a fleet that would be slow to make of real nodes. If fleet returns
// nil, the node is not answering.
func (b browser) openCanned(t *testing.T, fleet func() []member) *page {
	mux := http.NewServeMux()
	mux.HandleFunc("/", dashboard.Serve)
	mux.HandleFunc("/v1/fleet", func(w http.ResponseWriter, _ *http.Request) {
		if members := fleet(); members != nil {
			_ = json.NewEncoder(w).Encode(members)
		} else {
			w.WriteHeader(http.StatusBadGateway)
		}
	})
	mux.Handle("/v1/status", always(admin.Status{Name: "paris-1"}))
	mux.Handle("/v1/hottest", always(admin.Hottest{
		Names:  []admin.HotName{{URL: "https://example.com/" + strings.Repeat("long", 250), Cut: true, Rate: 12_345}},
		Silent: []string{markup},
	}))
	mux.Handle("/v1/history", always(admin.History{Seconds: []admin.Traffic{}}))
	mux.Handle("/v1/advice", always(admin.Advice{Silent: []string{markup}, Causes: []admin.Cause{
		{Reason: markup, Share: 1, Examples: []string{markup + strings.Repeat("long", 70)}, Advice: markup + "\n" + markup, Setting: markup},
	}}))
	mux.Handle("/v1/purge", always(admin.Purged{Pending: []string{"oslo-1", markup}}))
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return b.open(t, server.URL)
}

func always[T any](reply T) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _ = json.NewEncoder(w).Encode(reply) }
}

func (b browser) drawsSitesByDistanceWithTheirLinksAndFailures(t *testing.T) {
	p := b.openCanned(t, func() []member {
		return []member{
			gateway("paris", "berlin"), gateway("virginia", "paris"),
			living("berlin", "paris"), living("madrid", "paris", "berlin"), living("oregon", "virginia", "unheard-of"),
			failed(living("oslo", "berlin")), living("tromso", "oslo"), living(markup),
		}
	})
	p.shows("#sites-note", "9 sites, 2 failed, 2 cut off")
	p.shows("#site-layers", "gateways", "4 hops", "no way to the origin")
	p.shows(".site.bad", "oslo", "unheard-of")
	p.shows(".site.warn", "tromso", markup)
	p.has(2, "#site-links .to-origin")
	p.has(3, "#site-links .broken")
	p.has(10, "#site-links path") // one that both ends declare is drawn once
	p.shows("#ring-note", "in paris")

	p.enter("#purge-value", "http://example.com/")
	p.shows("#purge-result", "Pending on 2 nodes", "oslo-1, "+markup)
	p.shows("#hottest-note", markup)
	p.shows("#advice", "100.0%", markup)
	p.has(0, "main img, main i")
	p.fits()

	p.do(chromedp.Focus(chromedp.CSS(".site[title^=berlin]")), chromedp.KeyEvent(kb.Enter))
	p.shows("#ring-note", "in berlin")
	p.has(1, "#members tr")
	p.has(3, "#site-links .traced")
}

func (b browser) fiftySitesDoNotOverlap(t *testing.T) {
	name := func(i int) string { return fmt.Sprintf("site-%d", i) }
	fleet := []member{gateway("paris"), gateway(name(1), "paris"), living(name(2), "paris"), living(name(3), name(1))}
	for i := 4; i < 50; i++ {
		fleet = append(fleet, living(name(i), name(1+i/3)))
		if i%7 == 0 {
			fleet[i].Links = append(fleet[i].Links, name(i-3))
		}
	}
	fleet[11] = failed(fleet[11])
	p := b.openCanned(t, func() []member { return fleet })
	p.has(50, "button.site")
	p.fits()
	p.until(`[...document.querySelectorAll(".site")].map(site => site.getBoundingClientRect()).every((a, i, all) =>
		all.slice(0, i).every(b => a.right <= b.left || b.right <= a.left || a.bottom <= b.top || b.bottom <= a.top))`)
}

func (b browser) recoversWhenTheNodeAnswersAgain(t *testing.T) {
	var down atomic.Bool
	p := b.openCanned(t, func() []member {
		if down.Load() {
			return nil
		}
		return []member{living("paris")}
	})
	p.shows("#connection", "Live")
	p.expectFailures()
	down.Store(true)
	p.shows("#outage", "502")
	p.fits()
	down.Store(false)
	p.shows("#connection", "Live")
	p.has(1, "#outage[hidden]")
}

func (b browser) ratesSurviveRestartsNewcomersAndGaps(t *testing.T) {
	p := b.openCanned(t, func() []member { return []member{living("paris")} })
	got := run(p, chromedp.Evaluate[string](`import("./assets/history.js").then(({ History }) => {
		const node = (name, local) => ({ name, node: { answers: { local, peer: 0, origin: 0, own: 0 }, origin_requests: 0 } });
		const history = new History();
		history.add(0, [node("a", 1000)]);
		history.add(1000, [node("a", 1010), node("newcomer", 5000)]);
		history.add(3000, [node("a", 6), node("newcomer", 5008)]);
		history.interrupt();
		history.add(9000, [node("a", 900)]);
		history.add(10000, [node("a", 901), { name: "newcomer" }]);
		return history.points.map((point) => point.local).join();
	})`, chromedp.EvalAwaitPromise))
	if want := "10,7,1"; got != want {
		t.Errorf("the rates are %s, want %s", got, want)
	}
}
