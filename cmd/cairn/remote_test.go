//go:build unix

package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

// expect runs a command line, and checks its status and that its output matches.
func expect(t *testing.T, line string, status int, pattern string) {
	t.Helper()
	if text, got := finish(t, line); got != status || !regexp.MustCompile(pattern).MatchString(text) {
		t.Errorf("cairn %s\nended with %d and:\n%s\nwant %d and %s", line, got, text, status, pattern)
	}
}

func TestStatusLocateAndPurge(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", scenario.Fresh("v{n}"))
	nodes := s.Start(2, scenario.Impatient)
	owner, _ := s.Split("/a")
	url, at := "http://"+nodes[0].Addr+"/a", " --admin "+strings.TrimPrefix(nodes[1].AdminURL, "http://")
	nodes[0].Get("/a")

	expect(t, "status"+at, 0, `(?s)^NODE +SITE +STATUS.*\nn1 +default +alive .* of 32 MiB +0 B +1 .*\nn2 +default +alive`)
	expect(t, "status --json"+at, 0, `(?s)^\[.*"name": "n2".*"objects"`)
	expect(t, "locate "+url+at, 0, `owner +`+owner.Name()+`\nheld by +`+owner.Name()+`: http, status 200, 2 B, age 0s, fresh for 1h0m0s\n$`)
	expect(t, "purge --url "+url+at, 0, `^purged on every node\n$`)
	expect(t, "locate "+url+at, 0, `not cached +it has not been asked for lately`)
	expect(t, "locate --json "+url+at, 0, `"cached": false`)
	expect(t, "purge --all --soft --json"+at, 0, `"pending": \[\]`)

	s.Network.Silence(nodes[0])
	expect(t, "purge --tag a"+at, exitFailure, `^cairn: purged, but not yet on n1;.*\n$`)
	expect(t, "status"+at, 0, `n1 +default +silent`)
}

func TestRemoteCommandsExplainMistakes(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", scenario.Reply{Body: "{}"})
	n := s.Alone(func(cfg *config.Config) { cfg.AdminToken = "sesame" })
	at := " --admin " + n.AdminURL

	expect(t, "purge"+at, exitUsage, `--url.*--prefix.*--tag.*--all`)
	expect(t, "purge --all --tag a"+at, exitUsage, `can't be used together`)
	expect(t, "status"+at, exitFailure, `CAIRN_ADMIN_TOKEN`)
	expect(t, "CAIRN_ADMIN_TOKEN=sesame status"+at, 0, `alive`)
	expect(t, "CAIRN_ADMIN_TOKEN=sesame purge --url /a"+at, exitUsage, `must begin with http://`)
	expect(t, "status --admin 127.0.0.1:1", exitFailure, `cannot reach a node.*refused.*--admin`)
	expect(t, "purge --all --admin "+n.Addr, exitFailure, `not a Cairn admin port`)
}

func TestWarmListAdviseAndTail(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", scenario.Fresh("one", "Surrogate-Key: pages"))
	s.Origin.On("/a.css", scenario.Fresh("one", "Set-Cookie: visit=1"))
	s.Origin.On("/gone", scenario.Reply{Status: 500})
	s.Origin.On("/index.xml", scenario.Reply{Body: "<sitemapindex><sitemap><loc>" + s.Origin.URL + "/pages.xml</loc></sitemap></sitemapindex>"})
	s.Origin.On("/pages.xml", scenario.Reply{Body: "<urlset><url><loc>http://shop.example/1</loc></url><url><loc>http://shop.example/3</loc></url></urlset>"})
	nodes := s.Start(2)
	at, list := " --admin "+nodes[0].AdminURL, filepath.Join(t.TempDir(), "urls.txt")
	urls := "\ufeffhttp://shop.example/1\r\nhttp://shop.example/1#top\r\nhttp://shop.example/2\u009b\r\nhttp://shop.example/a.css\r\nhttp://shop.example/gone\r\n"
	if err := os.WriteFile(list, []byte(urls), 0o600); err != nil {
		t.Fatal(err)
	}

	expect(t, "advise"+at, 0, `^No request`)
	expect(t, "advise --json"+at, 0, `^\[\]\n$`)
	expect(t, "warm "+list+at, exitFailure, `^not cached: \S+/a.css \(200, set-cookie\)\nfailed: \S+/gone \(500 .*\n4 of 4 URLs, 9 B: 2 fetched, 0 already cached, 1 not cached, 1 failed\n`)
	s.Origin.Saw("/1", 1)
	expect(t, "warm --json "+s.Origin.URL+"/index.xml"+at, 0, `"fetched": 1,\s+"already_cached": 1,`)
	expect(t, "warm "+list+".none"+at, exitFailure, `urls.txt.none: no such file`)

	expect(t, "list --tag pages"+at, 0, `^( +3 B +1h0m0s 200 n\d http://shop.example/(1|2%C2%9B|3)\n){3}$`)
	expect(t, "list --json --prefix http://shop.example/3"+at, 0, `^\{"url":"http://shop.example/3","bytes":3,"ttl":3600,.*\}\n$`)
	expect(t, "list --prefix /3"+at, exitUsage, `must begin with http://`)
	expect(t, "advise"+at, 0, `(?s)60.0%  first-request.*20.0%  set-cookie\n +http://shop.example/a.css\n.*\nrules:\n  - match: .*Origin offload is`)
	expect(t, "purge --url http://shop.example/4"+at, 0, `but none held that URL`)

	tail := start(t, "tail --source own"+at, nil)
	s.Until("the tail shows a request", func() bool {
		nodes[1].Get("/absent", "Cache-Control: only-if-cached")
		return strings.Contains(tail.text(), " n2 504 own    only-if-cached ")
	})
	tail.stop(syscall.SIGINT)
}
