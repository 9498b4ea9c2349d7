package proxy_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/scenario"
)

func hottestAt(s *Scenario, n *scenario.Node) (h admin.Hottest) {
	if err := json.Unmarshal([]byte(n.Admin("GET", "/v1/hottest", "").HasStatus(200).Text), &h); err != nil {
		s.Fatal(err)
	}
	return h
}

func TestHottestNamesAreThoseOfTheWholeFleet(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		s.Origin.On("/", scenario.Fresh("one"))
		nodes := s.Start(3)
		nodes[0].Get("/here")
		for range 50 {
			nodes[1].Get("/elsewhere?a=1")
			nodes[2].Get("/elsewhere?a=1")
		}
		h := hottestAt(s, nodes[0])
		if len(h.Names) != 2 || h.Names[0].URL != s.URLAtOrigin("")+"/elsewhere?a=1" || h.Names[1].URL != s.URLAtOrigin("")+"/here" || h.Silent != nil {
			s.Errorf("got %+v", h)
		}
	})
}

func TestHottestNamesShowNoCookie(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", scenario.Fresh("one"))
	n := s.Alone(func(cfg *config.Config) {
		cfg.Routes = []config.Route{{Name: "shop", Origins: []string{cfg.Origin}, Cookies: config.Cookies{Keep: []string{"id"}}}}
		cfg.Origin = ""
	})
	n.Get("/a", "Cookie: id=secret").Is(200, "one")
	n.Get("/a", "Cookie: id=another-secret").Is(200, "one")
	if h := hottestAt(s, n); len(h.Names) != 1 || !strings.HasSuffix(h.Names[0].URL, "/a") {
		s.Errorf("got %+v", h)
	}
}
