package proxy_test

import (
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/scenario"
)

func TestLocateSaysWhoHoldsAURLOrWhyNobodyDoes(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", scenario.Fresh("one", "Vary: Cookie"))
	s.Origin.On("/private", Reply{Header: "Cache-Control: private"})
	s.Start(3)
	owner, others := s.Split("/a")
	others[0].Get("/a", "Cookie: secret")
	others[0].Get("/private", "Cookie: secret")
	s.Clock.Advance(10 * time.Second)

	l := others[1].Locate("/a")
	want := admin.Copy{Node: owner.Name(), URL: s.Origin.URL + "/a", Status: 200, Size: 3, Age: 10, TTL: 3590, Vary: "Cookie"}
	if l.Owner != owner.Name() || !l.Cached || len(l.Holders) != 1 || l.Holders[0] != want || !strings.HasPrefix(l.Name, "/127.0.0.1/p=") {
		s.Errorf("got %+v, want one copy, %+v", l, want)
	}
	for target, reason := range map[string]string{"/private": "private", "/never": "absent"} {
		if l := others[1].Locate(target); l.Cached || l.Reason != reason || l.Explanation == "" {
			s.Errorf("%s: got %+v, want the reason %s", target, l, reason)
		}
	}
}

func TestMistakenPurgeIsRefusedWithItsCause(t *testing.T) {
	s := scenario.New(t)
	n := s.Alone()
	for body, cause := range map[string]string{
		``:                                   "JSON object",
		`{}`:                                 "exactly one",
		`{"all": false}`:                     "exactly one",
		`{"all": true, "tag": "a"}`:          "exactly one",
		`{"all": true, "sfot": true}`:        "sfot",
		`{"all": true} {"all": true}`:        "follows",
		`{"url": "/a"}`:                      "http://",
		`{"prefix": "http://a.example/im*"}`: "whole path segments",
		`{"tag": " "}`:                       "no response can have",
		`{"tag": "` + strings.Repeat("x", 20_000) + `"}`: "over the limit",
	} {
		if r := n.PurgeBy(body).HasStatus(400); !strings.Contains(r.Text, cause) {
			s.Errorf("%.40s: got %s, want %q in it", body, r.Text, cause)
		}
	}
	n.PurgeBy(strings.Repeat(" ", 100_000)).HasStatus(413)
	if purges := n.Status().Purges; purges != 0 {
		s.Errorf("%d of them purged something", purges)
	}
	n.PurgeBy("\ufeff{\r\n\"ALL\": true}\r\n").HasStatus(200)
}

func TestWebPageCannotUseTheAdminPort(t *testing.T) {
	s := scenario.New(t)
	n := s.Alone()
	const all = `{"all": true}`
	n.Admin("POST", "/v1/purge", all, "Origin: http://evil.example").HasStatus(403)
	n.Admin("POST", "/v1/purge", all, "Origin: null").HasStatus(403)
	n.Admin("POST", "/v1/purge", all, "Sec-Fetch-Site: same-site").HasStatus(403)
	n.Admin("POST", "/v1/purge", all, "Host: rebound.example", "Sec-Fetch-Site: same-origin").HasStatus(403)
	n.Admin("GET", "/v1/purge", all).HasStatus(405)
	n.Admin("POST", "/v1/purge", all, "Origin: "+n.AdminURL).HasStatus(200)
}

func TestAdminPortBeyondLoopbackNeedsAToken(t *testing.T) {
	s := scenario.New(t)
	without := s.Alone(func(cfg *config.Config) { cfg.Admin = "0.0.0.0:0" })
	with := s.Alone(func(cfg *config.Config) { cfg.Admin, cfg.AdminToken = "0.0.0.0:0", "sesame" })

	for _, n := range []*scenario.Node{without, with} {
		n.AdminURL = "http://127.0.0.1" + n.AdminURL[strings.LastIndexByte(n.AdminURL, ':'):]
		n.Admin("GET", "/healthz", "").HasStatus(200)
		n.Admin("GET", "/readyz", "").HasStatus(200)
		for _, credentials := range []string{"", "Authorization: Bearer", "Authorization: Bearer wrong"} {
			n.Admin("GET", "/v1/members", "", credentials).HasStatus(401)
			n.Admin("POST", "/v1/purge", `{"all": true}`, credentials).HasStatus(401)
		}
	}
	with.Admin("POST", "/v1/purge", `{"all": true}`, "Authorization: Bearer sesame", "Host: cache1").HasStatus(200)
}
