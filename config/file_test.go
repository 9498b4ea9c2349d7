package config_test

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/cairnproxy/cairn/config"
)

func load(t testing.TB, text string, overrides ...func(*config.Config)) (config.Config, error) {
	path := filepath.Join(t.TempDir(), "c.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return config.Default().Load(path, overrides...)
}

const sample = `# A site and its API.
origin: http://app:3000
listen: :80
admin: off
memory: 1.5 GiB
weight: 0
routes:
  - &api
    host: "*.example.com"
    path: /api/
    origins: [http://a, http://b]
    compress: false
    health: {path: /up, interval: 5s}
    query:
      drop: [utm_*]
    request-headers:
      set:
        X-Api-Key: hunter2
        X-Note: "a: b"
  - <<: *api
    path: /v2/
    origin: http://c
`

func TestFileReadsAlikeHoweverItIsSaved(t *testing.T) {
	want, no := config.Default(), false
	want.Origin, want.Listen, want.Admin, want.Memory, want.Weight = "http://app:3000", ":80", "off", 1536*config.MiB, 0
	api := config.Route{
		Host: "*.example.com", Path: "/api/", Origins: []string{"http://a", "http://b"}, Compress: &no,
		Health: config.Health{Path: "/up", Interval: 5 * time.Second}, Query: config.Query{Drop: []string{"utm_*"}},
		RequestHeaders: config.Headers{Set: map[string]string{"X-Api-Key": "hunter2", "X-Note": "a: b"}},
	}
	second := api
	second.Path, second.Origins = "/v2/", []string{"http://c"}
	want.Routes = []config.Route{api, second}

	utf16, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(sample)
	for name, text := range map[string]string{
		"clean":        sample,
		"BOM and CRLF": "\ufeff---\r\n" + strings.ReplaceAll(sample, "\n", "\r\n"),
		"UTF-16":       utf16,
		"other keys":   strings.NewReplacer("request-headers", "Request_Headers", "memory", "MEMORY", "1.5 GiB", "1536mb", "false", "No").Replace(sample),
		"a directive":  "%YAML 1.2\n---\n" + sample + "...\n",
		"braces":       strings.Replace(sample, "- <<: *api\n    path: /v2/\n    origin: http://c", "- {<<: [*api], path: /v2/, origins: [http://c]}", 1),
		"commas":       strings.Replace(sample, "[http://a, http://b]", "http://a, http://b", 1),
	} {
		if got, err := load(t, text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %v\n%v", name, err, got)
		}
	}
}

func TestMistakeIsNamedWithItsPlace(t *testing.T) {
	const origin, route = "origin: http://a\n", "routes:\n  - origin: http://b\n    "
	const rule = origin + "rules:\n  - "
	for text, want := range map[string]string{
		origin + "memroy: 1G":                                                 `c.yaml:2:1: unknown key "memroy"; did you mean "memory"?`,
		"routes:\n  - origins: http://a\n    force_tll: 1s":                   `c.yaml:3:5: routes[0]: unknown key "force_tll"; did you mean "force-ttl"?`,
		origin + "memory: lots":                                               `c.yaml:2:9: memory: "lots" is not a size`,
		origin + "memory: 1,5G":                                               `is ambiguous`,
		origin + "memory: 1k":                                                 `c.yaml:2:1: memory: 1KiB is too little`,
		origin + "idle-timeout: 30":                                           `c.yaml:2:15: idle-timeout: "30" is not a span of time`,
		origin + "Origin: http://b":                                           `c.yaml:2:1: origin: it is set twice`,
		origin + "listen: [a]":                                                `c.yaml:2:9: listen: expected one value`,
		origin + "routes:\n  host: a":                                         `c.yaml:3:3: routes: expected a list`,
		"routes:\n  - host: a":                                                `c.yaml:2:5: routes[0].origins: a route needs at least one origin`,
		origin + "routes:\n  - origin: http://b":                              `it takes every request`,
		"routes:\n  - origin: http://b\n    path: /img/*":                     `c.yaml:3:5: routes[0].path: "/img/*" will not do`,
		"routes:\n  - origin: http://b\n    host: *.a.example":                `needs quotes`,
		"routes:\n\t- origin: http://b":                                       `not tabs`,
		"origin:http://a":                                                     `c.yaml:1:1: expected lines of the form key: value`,
		origin + "---\n" + origin:                                             `a second document`,
		"":                                                                    `c.yaml: origin: no origin is set`,
		origin + "join: " + strings.Repeat("[", 100_000):                      `nested`,
		origin + "default-ttl: 1M":                                            `c.yaml:2:14: default-ttl: "1M" is ambiguous`,
		origin + "log-level: loud":                                            `not debug, info`,
		origin + "access-log: on":                                             `c.yaml:2:1: access-log: name a file`,
		origin + "access-log: -":                                              `needs quotes`,
		origin + "listen: [::]:80":                                            `needs quotes`,
		origin + "memory = 1G":                                                `write key: value`,
		origin + "memory: 1G\n  weight: 2":                                    `check the indentation`,
		origin + "memory:\u00a01G":                                            `c.yaml:2:8: this is a no-break space`,
		origin + `secret: "${SECRET}"`:                                        `c.yaml:2:9: secret: variables are not expanded`,
		origin + "force-ttl: 1h":                                              `it belongs to a route`,
		route + "memory: 1G":                                                  `it belongs at the top level`,
		route + "health.path: /up":                                            `write it as health: {path: ...}`,
		route + "health: /up":                                                 `the keys here are path, interval`,
		route + "health: {interval: 1s}":                                      `needs a path`,
		route + "health: {force-ttl: 1s}":                                     `it belongs to the route itself`,
		route + "bypass: {path: /a}":                                          `did you mean "paths"?`,
		route + "bypass: {paths: /a/../b}":                                    `dot segments`,
		route + "query: {drop: *}":                                            `needs quotes`,
		route + "cookies: {keep: []}":                                         `to keep none`,
		route + "host: .a.example":                                            `write one name like`,
		route + "host: a\n  - {origin: http://c, host: A.}":                   `same host and path`,
		route + "request-headers: {X-A: b}":                                   `the keys here are set, remove`,
		route + "request-headers: {remove: X-*}":                              `not the name of a field`,
		route + "request-headers: {set: {a: b, A: c}}":                        `a is set twice`,
		route + "request-headers: {set: {X-Real-IP: $remote_addr}}":           `variables are not expanded`,
		route + "response-headers: {set: {Cache-Control: public, immutable}}": `"immutable" has no value; within braces`,
		origin + "pass: true":                                                 `it belongs to a rule`,
		rule + "path: /a":                                                     `write it as match: {path: ...}`,
		rule + "match: {paths: /a}":                                           `did you mean "path"?`,
		rule + "match: {path: /a, pass: true}":                                `beside match`,
		rule + "match:\n      path:":                                          `match.path: it has no value`,
		rule + "match: {path: []}":                                            `c.yaml:3:13: rules[0].match.path: it is empty`,
		rule + "match: {path: a.css}":                                         `"a.css" can match no path`,
		rule + "match: {path: ^/a}":                                           `give it as path-regex`,
		rule + "match: {not: {path-regex: '(?!a)'}}":                          `rules[0].match.not.path-regex: "(?!a)" is not a regular expression`,
		rule + `match: {path-regex: "\.css"}`:                                 `a backslash within double quotes`,
		rule + "match: {client: 10.0.0.0/33}":                                 `10.0.0.0/33`,
		rule + "status-ttl: {40x: 1s}":                                        `"40x" is not a status`,
		rule + "status-ttl: {404: 10}":                                        `"10" is not a span of time`,
		rule + "esi: sometimes":                                               `"sometimes" is not true, false or always`,
		rule + "rewrite: {regex: '^/(a)', to: /$1x}":                          `no group "1x"`,
		rule + "redirect: {to: https://a.example{target}}":                    `a value with a placeholder needs quotes`,
		rule + "redirect: {to: 'https://{path}'}":                             `will not do`,
		rule + "redirect: {to: /a, status: 200}":                              `200 is not 301`,
		rule + "rate-limit: {burst: 5}":                                       `per-second: it is 0`,
		origin + "preset: wordpres":                                           `choose from drupal, hls`,
		origin + "rules: &a [{match: &m {not: *m}}]":                          `nest them`,
		strings.Repeat("#", 2<<20):                                            `over the limit`,
		"routes:\n  - {origin: http://b, response-headers: {remove: Content-Length}}": `cannot be changed`,
	} {
		_, err := load(t, text)
		if _, typed := errors.AsType[*config.Error](err); !typed || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q: got %v, want %s", text, err, want)
		}
	}
}

func TestEveryPresetIsValidAndPrintsAsItReads(t *testing.T) {
	for _, name := range []string{"drupal", "hls", "magento", "mediawiki", "nextjs", "shopware", "symfony", "wordpress"} {
		cfg := config.Default()
		rules, err := config.Preset(name)
		cfg.Origin, cfg.Rules = "http://a", rules
		again, loadErr := load(t, cfg.String())
		if err := errors.Join(err, loadErr); err != nil || len(rules) == 0 || !reflect.DeepEqual(again.Rules, rules) {
			t.Errorf("%s: %v\n%v", name, err, again)
		}
	}
}

func TestValuesAsOtherServersWriteThem(t *testing.T) {
	for text, want := range map[string]string{
		"default-ttl: 7d":    "default-ttl: 168h0m0s",
		"default-ttl: 1.5 D": "default-ttl: 36h0m0s",
		"default-ttl: 1w 2h": "default-ttl: 170h0m0s",
		"log-level: Warning": "log-level: WARN",
		"access-log: off":    `access-log: ""`,
		"routes: [{origin: http://b, path: /b, query: {keep: [$top]}}]": `keep: ["$top"]`,
	} {
		if cfg, err := load(t, "origin: http://a\n"+text); err != nil || !strings.Contains(cfg.String(), want) {
			t.Errorf("%s: %v, and no %s in:\n%v", text, err, want, cfg)
		}
	}
}

func TestMistakeInAnOverrideIsNotBlamedOnTheFile(t *testing.T) {
	_, err := load(t, "origin: http://a\nweight: 2", func(cfg *config.Config) { cfg.Weight = 99 })
	if err == nil || !strings.HasPrefix(err.Error(), "--weight: ") {
		t.Errorf("got %v", err)
	}
}

func TestLoadLeavesItsReceiverAlone(t *testing.T) {
	path, base := filepath.Join(t.TempDir(), "c.yaml"), config.Default()
	base.TLSCert, base.TLSKey = []string{"c.pem"}, []string{"k.pem"}
	if err := os.WriteFile(path, []byte("origin: http://a"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := base.Load(path); err != nil || base.TLSCert[0] != "c.pem" {
		t.Errorf("it has %q (%v)", base.TLSCert, err)
	}
}

func TestFilesAreRelativeToTheFile(t *testing.T) {
	cfg, err := load(t, "origin: http://a\ntls-cert: c.pem\ntls-key: /k.pem\naccess-log: '-'")
	if err != nil || !filepath.IsAbs(cfg.TLSCert[0]) || cfg.TLSKey[0] != "/k.pem" || cfg.AccessLog != "-" {
		t.Errorf("got %v, %v", cfg, err)
	}
}

func TestPrintedSettingsMaskSecretsAndReadBack(t *testing.T) {
	cfg, _ := load(t, sample+"secret: hunter2\nadmin-token: hunter2\ntls-cert: /c\ntls-key: /k\n")
	printed := cfg.String()
	again, err := load(t, printed)
	if strings.Contains(printed, "hunter2") || err != nil || again.String() != printed || !strings.Contains(printed, "memory: 1536MiB\n") {
		t.Errorf("%v, from:\n%s", err, printed)
	}
}

// The manual has a row for each key, with its default, and for no other.
func TestEveryKeyIsDocumented(t *testing.T) {
	manual, err := os.ReadFile("../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	documented := map[string]string{}
	for _, row := range regexp.MustCompile("(?m)^\\| `([a-z0-9.-]+)` \\|([^|]*)\\|").FindAllStringSubmatch(string(manual), -1) {
		documented[row[1]] += row[2]
	}

	keys := config.KeysOf[config.Route]()
	for _, key := range config.KeysOf[config.ACME]() {
		keys = append(keys, "acme."+key)
	}
	for line := range strings.Lines(config.Default().String()) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
		keys = append(keys, key)
		value = strings.NewReplacer(`"`, "", "[", "", "]", "", "m0s", "m").Replace(value)
		if !slices.Contains([]string{"", "0", "0s", "false"}, value) &&
			!strings.Contains(strings.ToLower(documented[key]), "`"+strings.ToLower(value)+"`") {
			t.Errorf("the default of %s is %s, and the manual says %q", key, value, documented[key])
		}
	}
	for _, key := range keys {
		if _, ok := documented[key]; !ok {
			t.Errorf("%s is not in the manual", key)
		}
	}
	for _, key := range keys {
		delete(documented, key)
	}
	if len(documented) > 0 {
		t.Errorf("the manual has keys that do not exist: %q", documented)
	}
	for _, example := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(string(manual), -1) {
		if _, err := load(t, example[1]); err != nil {
			t.Errorf("an example in the manual: %v", err)
		}
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(sample)
	f.Add("origin: &a {<<: *a}\n? x\n: !!str |\n  y")
	f.Fuzz(func(t *testing.T, text string) {
		cfg, err := load(t, text)
		if err != nil {
			return
		}
		if again, err := load(t, cfg.String()); err != nil || again.String() != cfg.String() {
			t.Errorf("%v, from:\n%s", err, cfg)
		}
	})
}

func TestEveryKeyOfARuleIsDocumented(t *testing.T) {
	manual, err := os.ReadFile("../docs/rules.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, key := range config.KeysOf[config.Rule]() {
		if slices.Contains(config.KeysOf[config.Route](), key) {
			key, _, _ = strings.Cut(key, ".")
		}
		if !strings.Contains(string(manual), "`"+key+"`") {
			t.Errorf("%s is not in the manual", key)
		}
	}
}

func TestLayoutsOfARuleThatMeanTheSame(t *testing.T) {
	want, err := load(t, `{origin: "http://app", rules: [{pass: true, match: {host: a}}, {pass: true, match: {path: ["*.css", "*.js"], path-regex: a}}]}`)
	if err != nil {
		t.Fatal(err)
	}
	got, err := load(t, `
origin: http://app
rules:
- &first
  pass: true
  match: {host: a}
- <<: *first
  match:
    path: "*.css, *.js"
    path-regex: |
      a
`)
	if err != nil || got.String() != want.String() {
		t.Errorf("%v:\n%s", err, got)
	}
}
