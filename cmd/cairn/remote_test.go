//go:build unix

package main

import (
	"regexp"
	"strings"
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
