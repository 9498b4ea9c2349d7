//go:build compat

package compat

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// keeps checks that whatever list finds in the release, which must be at least so many names,
// it finds in the current binary too.
func keeps(t *testing.T, atLeast int, list func(binary string) []string) {
	t.Helper()
	before, now := slices.Compact(slices.Sorted(slices.Values(list(released)))), list(current)
	if len(before) < atLeast {
		t.Errorf("found only these names in the release: %q", before)
	}
	for _, name := range before {
		if !slices.Contains(now, name) {
			t.Errorf("%s is gone", name)
		}
	}
}

func prefixed(prefix string, names []string) []string {
	for i := range names {
		names[i] = prefix + " " + names[i]
	}
	return names
}

func TestCommandsFlagsAndVariablesStay(t *testing.T) {
	command, name := regexp.MustCompile(`(?m)^  ([a-z]+)\b`), regexp.MustCompile(`--[a-z][a-z0-9-]+|CAIRN_[A-Z0-9_]+`)
	keeps(t, 200, func(binary string) (names []string) {
		for _, found := range command.FindAllStringSubmatch(output(t, binary, "--help"), -1) {
			names = append(names, prefixed(found[1], name.FindAllString(output(t, binary, found[1], "--help"), -1))...)
		}
		return names
	})
}

const everyRouteKey = `routes:
  - name: shop
    host: shop.test
    path: /a
    origins: [http://127.0.0.1:1]
    backups: [http://127.0.0.1:2]
    health: {path: /up, interval: 3s}
    origin-host: client
    connect-timeout: 1s
    origin-timeout: 2s
    default-ttl: 2m
    force-ttl: 1h
    compress: true
    query: {keep: [id], drop: [utm_*], sort: true}
    cookies: {keep: [lang], drop: [_ga]}
    bypass: {paths: [/a/b], query: [preview], cookies: [session], headers: [X-A]}
    request-headers: {set: {X-B: b}, remove: [X-C]}
    response-headers: {set: {X-D: d}, remove: [Server]}
`

// The release prints every key with its value. The current binary must read that, to the same values.
func TestKeysStay(t *testing.T) {
	file := writeFile(t, "all.yaml", output(t, released, "check", writeFile(t, "route.yaml", everyRouteKey)))
	keeps(t, 75, func(binary string) []string { return strings.Split(output(t, binary, "check", file), "\n") })
}

func TestMetricsAndTheirLabelsStay(t *testing.T) {
	s, series := newScenario(t), regexp.MustCompile(`(?m)^(# TYPE cairn_.*|cairn_\S*\{.*\})`)
	keeps(t, 150, func(binary string) []string {
		return series.FindAllString(start(s, binary, "--name", "a").ask("GET", "/metrics", ""), -1)
	})
}

func TestJSONFieldsStay(t *testing.T) {
	s := newScenario(t)
	keeps(t, 90, func(binary string) (fields []string) {
		add := func(what, text string) {
			var value any
			if err := json.NewDecoder(strings.NewReader(text)).Decode(&value); err != nil {
				t.Fatalf("%s: %v", what, err)
			}
			fields = append(fields, fieldsOf(what, value)...)
		}
		log := filepath.Join(s.TempDir(), "access.log")
		n := start(s, binary, "--gossip", "127.0.0.1:0", "--access-log", log, "--access-log-format", "json")
		n.fetches("at first", []string{"/a/10/0"}, 1)
		for _, route := range []string{"members", "status", "fleet", "hottest", "locate?url=http://shop.test/a/10/0", "locate?url=http://shop.test/b"} {
			add(route, n.ask("GET", "/v1/"+route, ""))
		}
		add("cairn status", output(t, binary, "status", "--json", "--admin", n.admin))
		add("purge", n.ask("POST", "/v1/purge", `{"prefix": "http://shop.test/", "soft": true}`))
		n.stop()
		lines, _ := os.ReadFile(log) // add fails on nothing
		add("access log", string(lines))
		add("cairn replay", output(t, binary, "replay", writeFile(t, "trace.csv", "key,size\na,1\nb,2\na,1\n"), "--json", "--capacity", "100%"))
		add("cairn simulate", output(t, binary, "simulate", "--json", "--topology", "random:4", "--requests", "100"))
		return fields
	})
}

// fieldsOf returns the path and type of each field in a JSON value.
func fieldsOf(path string, value any) (fields []string) {
	switch v := value.(type) {
	case map[string]any:
		for name, field := range v {
			fields = append(fields, fieldsOf(path+"."+name, field)...)
		}
	case []any:
		for _, item := range v {
			fields = append(fields, fieldsOf(path+"[]", item)...)
		}
	}
	return append(fields, fmt.Sprintf("%s (%T)", path, value))
}
