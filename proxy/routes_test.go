package proxy_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

// routed gives the node these routes, to the scenario's origin unless they have their own.
func routed(routes ...config.Route) scenario.Setting {
	return func(cfg *config.Config) {
		for _, r := range routes {
			if r.Origins == nil {
				r.Origins = []string{cfg.Origin}
			}
			cfg.Routes = append(cfg.Routes, r)
		}
	}
}

func TestRoutesChooseTheOriginAndPurgesFollowThem(t *testing.T) {
	s := scenario.New(t)
	api := s.NewOrigin()
	s.Origin.On("/", scenario.Fresh("site {n}"))
	api.On("/", scenario.Fresh("api {n}"))
	nodes := s.Start(2, routed(config.Route{Path: "/api/", Origins: []string{api.URL}}, config.Route{Host: "api.example", Origins: []string{api.URL}}))

	everyNodeServes(s, "/a", "site 1")
	everyNodeServes(s, "/api/a", "api 1")
	everyNodeServes(s, "/a", "api 1", "Host: api.example")
	nodes[0].PurgeBy(`{"url": "{node}/api/a"}`).HasStatus(200)
	everyNodeServes(s, "/api/a", "api 2")
	nodes[1].PurgeBy(`{"prefix": "{node}/"}`).HasStatus(200)
	everyNodeServes(s, "/api/a", "api 3")
	everyNodeServes(s, "/a", "site 2")
}

func TestRequestThatNoRouteTakesIsNotFound(t *testing.T) {
	s := scenario.New(t)
	n := s.Alone(routed(config.Route{Host: "a.example"}), func(cfg *config.Config) { cfg.Origin = "" })
	n.Get("/", "Host: b.example").HasStatus(404).Says("detail=no-route")
}

func TestOriginsShareRequestsAndFailOver(t *testing.T) {
	s := scenario.New(t)
	second, backup := s.NewOrigin(), s.NewOrigin()
	for _, o := range []*scenario.Origin{s.Origin, second, backup} {
		o.On("/", Reply{Body: o.URL})
	}
	n := s.Alone(routed(config.Route{Path: "/a", Origins: []string{s.Origin.URL, second.URL}, Backups: []string{backup.URL}}))

	for range 10 {
		n.Get("/a").HasStatus(200)
	}
	s.Origin.Saw("/a", 5)
	second.Saw("/a", 5)
	s.Origin.Stop()
	for range 4 {
		n.Get("/a").Is(200, second.URL)
	}
	second.Stop()
	n.Get("/a").Is(200, backup.URL)
	n.Do("POST", "/a", strings.NewReader("x")).Is(200, backup.URL)
}

func TestUnhealthyOriginGetsNoRequestsUntilItRecovers(t *testing.T) {
	s := scenario.New(t)
	sick := s.NewOrigin()
	s.Origin.On("/", Reply{Body: "well"})
	sick.On("/", Reply{Body: "recovered"})
	sick.On("/up", Reply{Status: 503})
	n := s.Alone(routed(config.Route{
		Path: "/a", Origins: []string{sick.URL, s.Origin.URL}, Health: config.Health{Path: "/up", Interval: 20 * time.Millisecond},
	}))

	s.Until("the check has failed", func() bool { return strings.Contains(n.Log(), "fails its health check") })
	for range 4 {
		n.Get("/a").Is(200, "well")
	}
	// A check that takes long must not let the origin back in after a reload.
	released := make(chan struct{})
	sick.Answer("/up", func(*http.Request) Reply {
		<-released
		return Reply{}
	})
	if err := n.Reload(n.Config); err != nil {
		s.Error(err)
	}
	for range 4 {
		n.Get("/a").Is(200, "well")
	}
	close(released)
	s.Until("it gets requests again", func() bool { return n.Get("/a").Text == "recovered" })
}

func TestOriginWithABadCertificateIsPassedOver(t *testing.T) {
	s := scenario.New(t)
	untrusted := httptest.NewUnstartedServer(nil)
	untrusted.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	untrusted.StartTLS()
	defer untrusted.Close()
	s.Origin.On("/", Reply{Body: "backup"})
	n := s.Alone(routed(config.Route{Path: "/a", Origins: []string{untrusted.URL}, Backups: []string{s.Origin.URL}}))
	n.Do("POST", "/a", strings.NewReader("x")).Is(200, "backup")
}

func TestHostThatIsSetGoesToEveryOrigin(t *testing.T) {
	s := scenario.New(t)
	second, host := s.NewOrigin(), strings.TrimPrefix(s.Origin.URL, "http://")
	for _, o := range []*scenario.Origin{s.Origin, second} {
		o.Answer("/", func(r *http.Request) Reply { return Reply{Body: r.Host} })
	}
	n := s.Alone(routed(config.Route{Path: "/a", Origins: []string{s.Origin.URL, second.URL}, OriginHost: host}))
	for range 2 {
		n.Get("/a").Is(200, host)
	}
}

func TestDefaultAndForcedLifetimes(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		for path, header := range map[string]string{"silent": "", "short": "Cache-Control: max-age=5", "never": "Cache-Control: no-cache", "private": "Cache-Control: private"} {
			s.Origin.On("/default/"+path, Reply{Header: header})
			s.Origin.On("/forced/"+path, Reply{Header: header})
		}
		s.Origin.On("/forced/broken", Reply{Status: 500})
		for target, want := range map[string]string{
			"/default/silent": "ttl=60", "/default/short": "ttl=5", "/default/never": "detail=no-lifetime",
			"/forced/silent": "ttl=600", "/forced/short": "ttl=600", "/forced/never": "ttl=600",
			"/forced/private": "detail=private", "/forced/broken": "detail=origin-error",
		} {
			n.Get(target).Says(want)
		}
		n.Get("/default/silent", "Cookie: id=1").Says("detail=cookie")

		s.Origin.On("/forced/../account", Reply{})
		n.Dial().Send("GET /forced/../account HTTP/1.1\nHost: localhost\n\n").Receive().Says("detail=bypass-rule")
	}, routed(config.Route{Path: "/forced/", ForceTTL: 10 * time.Minute}), func(cfg *config.Config) { cfg.DefaultTTL = time.Minute })
}

func TestWhatIsDroppedFromTheNameIsNotSentUpstream(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.Answer("/", func(r *http.Request) Reply {
			return Reply{Body: "{n} " + r.URL.RawQuery + " " + r.Header.Get("Cookie")}
		})
		n.Get("/shop/a?b=2&utm_x=1&a=1", "Cookie: _ga=1; lang=de").Is(200, "1 a=1&b=2 lang=de")
		n.Get("/shop/a?a=1&b=2", "Cookie: lang=de; id=7").Is(200, "1 a=1&b=2 lang=de").IsHit()
		n.Get("/shop/a?a=1&b=2", "Cookie: lang=fr").Is(200, "2 a=1&b=2 lang=fr")
		n.Get("/shop/a?a=1&b=2", "Cookie: id=7").Is(200, "3 a=1&b=2 ")
		n.Get("/shop/a?a=1&b=2").Is(200, "3 a=1&b=2 ").IsHit()

		n.Do("POST", "/shop/a?b=2&a=1&utm_x=1", nil, "Cookie: id=7").Is(200, "4 b=2&a=1&utm_x=1 id=7")
		n.Get("/shop/a?a=1&b=2", "Cookie: lang=de").Is(200, "5 a=1&b=2 lang=de")
		n.PurgeBy(`{"url": "{node}/shop/a?utm_y=1&b=2&a=1"}`).HasStatus(200)
		n.Get("/shop/a?a=1&b=2", "Cookie: lang=de").Is(200, "6 a=1&b=2 lang=de")
	}, routed(config.Route{
		Path: "/shop/", DefaultTTL: time.Minute,
		Query: config.Query{Drop: []string{"utm_*"}, Sort: true}, Cookies: config.Cookies{Keep: []string{"lang"}},
	}))
}

func TestBypassRules(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", scenario.Fresh(""))
	n := s.Alone(routed(config.Route{Path: "/w/", Bypass: config.Bypass{
		Paths: []string{"/w/admin"}, Query: []string{"preview"}, Cookies: []string{"logged_in_*"}, Headers: []string{"X-Debug*"},
	}}))
	n.Get("/w/a")
	n.Get("/w/a", "Cookie: other=1").IsHit()
	n.Get("/w/administrators").Says("stored")
	for _, r := range []*scenario.Response{
		n.Get("/w/admin/x"), n.Get("/w/%61dmin"), n.Get("/w/a?x&preview=1"), n.Get("/w/a", "Cookie: a=1; logged_in_7=x"), n.Get("/w/a", "x-debug-level: 1"),
	} {
		r.Says("fwd=bypass", "detail=bypass-rule")
	}
}

func TestHeadersAreSetAndRemoved(t *testing.T) {
	everywhere(t, func(s *Scenario, n *scenario.Node) {
		s.Origin.On("/a", scenario.Fresh("v{n}", "Surrogate-Key: page", "Set-Cookie: id=1", "X-Frame-Options: old"))
		for range 3 {
			n.Get("/a", "X-Debug: 1").Is(200, "v1").Has("Surrogate-Key").Has("Set-Cookie").Has("Via").Has("X-Frame-Options", "DENY")
		}
		received(s, "Authorization", "Bearer ours")
		received(s, "X-Debug")
		n.PurgeBy(`{"tag": "page"}`).HasStatus(200)
		n.Get("/a").Is(200, "v2")
	}, routed(config.Route{
		Path:            "/a",
		RequestHeaders:  config.Headers{Set: map[string]string{"Authorization": "Bearer ours"}, Remove: []string{"X-Debug"}},
		ResponseHeaders: config.Headers{Set: map[string]string{"X-Frame-Options": "DENY"}, Remove: []string{"Surrogate-Key", "Set-Cookie", "Via"}},
	}))
}

func TestReloadUnderLoadKeepsTheCacheAndFailsNoRequest(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/kept", scenario.Fresh("v{n}"))
	s.Origin.On("/", Reply{Body: "passed"})
	n := s.Alone()
	n.Get("/kept")

	ctx, stop := context.WithCancel(t.Context())
	var served atomic.Int64
	load := scenario.Parallel(4, func(int) {
		for ; ctx.Err() == nil; served.Add(1) {
			n.Get("/kept").Is(200, "v1")
			n.Get("/new/a").Is(200, "passed")
		}
	})
	for i := range 30 {
		cfg, before := n.Config, served.Load()
		routed(config.Route{Path: "/new/", ResponseHeaders: config.Headers{Set: map[string]string{"X-Load": fmt.Sprint(i)}}})(&cfg)
		if err := n.Reload(cfg); err != nil {
			s.Error(err)
		}
		s.Until("more are served", func() bool { return served.Load() > before })
	}
	stop()
	load()

	bad := n.Config
	bad.OriginCA = "/no/such/file"
	if err := n.Reload(bad); err == nil {
		s.Error("a file that is not there was accepted")
	}
	n.Get("/new/a").Has("X-Load", "29")
	if strings.Contains(n.Log(), "restart") {
		s.Errorf("a warning without cause:\n%s", n.Log())
	}
	larger := n.Config
	larger.Memory *= 2
	larger.AdminToken = "new"
	if err := n.Reload(larger); err != nil || !strings.Contains(n.Log(), "keys=admin-token,memory") {
		s.Errorf("%v, and no word of the memory in:\n%s", err, n.Log())
	}
}
