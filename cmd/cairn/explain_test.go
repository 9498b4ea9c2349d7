//go:build unix

package main

import (
	"path/filepath"
	"testing"
)

func fileWithRules(t *testing.T, rules string) string {
	return writeFile(t, filepath.Join(t.TempDir(), "cairn.yaml"), "origin: http://app:3000\n"+rules)
}

func TestExplainSaysWhatAppliesWithoutSendingAnything(t *testing.T) {
	explain := "explain --config " + fileWithRules(t, `
preset: hls
rules:
  - {match: {path: /api/*}, rewrite: {strip-prefix: /api}, key: {headers: X-Country}}
  - {match: {host: www.example.com}, redirect: {to: "https://example.com{target}"}}
  - {match: {method: POST, client: 10.0.0.0/8}, respond: {status: 403}}`)
	expect(t, explain+" http://example.com/api/a.ts -H X-Country:de", 0, `(?s)Rules +hls\[0\], rules\[0\]\n.*Name .*X-Country.*de.*GET /a.ts\n.*X-Country: de.*default-ttl: 1s`)
	expect(t, explain+" --json http://www.example.com/a?b", 0, `(?s)"action": "redirect".*Location: https://example.com/a\?b`)
	expect(t, explain+" -X post --client 10.1.1.1 http://example.com/", 0, `Response +403`)
	expect(t, explain+" http://example.com/ -H nonsense", 2, `"nonsense" is not of the form`)
}

func TestCheckExpandsPresetsAndWarns(t *testing.T) {
	expect(t, "check "+fileWithRules(t, "preset: wordpress"), 0, `(?s)rules:.*wordpress_logged_in_`)
	for rule, warning := range map[string]string{
		"{response-headers: {set: {Vary: Cookie}}}": "use key in a rule",
		"{pass: true, force-ttl: 1m}":               "never stored",
		"{match: {path: /admin/}, pass: true}":      `end it in \*`,
		"{match: {method: PURGE}, pass: true}":      "use purge-from",
		`{cookies: {keep: [a], drop: ["*"]}}`:       "also drops those in keep",
		"{match: {path: /a}}":                       "sets nothing",
	} {
		expect(t, "check -q "+fileWithRules(t, "rules: ["+rule+"]"), 0, `warning: rules\[0\].*`+warning)
	}
}

func TestWrongValueInARuleIsNamed(t *testing.T) {
	for rule, message := range map[string]string{
		`{match: {path: "^/a"}}`:                       `match.path: "\^/a" looks like a regular expression`,
		`{match: {path-regex: "(a"}}`:                  `path-regex: "\(a" is not a regular expression`,
		"{match: {client: office}}":                    `client: "office"`,
		"{status-ttl: {4x4: 1s}}":                      `"4x4" is not a status`,
		"{force-ttl: soon}":                            `force-ttl: "soon"`,
		"{esi: maybe}":                                 `"maybe" is not true, false or always`,
		`{redirect: {to: "https://{path}"}}`:           `redirect.to: "https://\{path\}" will not do`,
		`{redirect: {to: "https://a.com{client_ip}"}}`: `redirect.to: .* will not do`,
		"{rewrite: {regex: a, to: /$1}}":               `no group "1"`,
		"{error-pages: {5xx: missing.html}}":           `error-pages: .*missing.html`,
		"{path: /a}":                                   `write it as match: \{path`,
	} {
		expect(t, "check "+fileWithRules(t, "rules: ["+rule+"]"), 2, message)
	}
}
