package config_test

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestMistakesInTheEdgeSettingsAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"acme: {hosts: ['*.example.com']}":               ":2:8: acme.hosts: \"*.example.com\": a wildcard needs a DNS challenge",
		"acme: {hosts: ['https://example.com']}":         "with no scheme, port or path",
		"acme: {hosts: ['example.com:443']}":             "with no scheme, port or path",
		"acme: {hosts: ['']}":                            "write a host name",
		"acme: {email: ops@example.com}":                 "acme.hosts: name the hosts",
		"acme: {hosts: a.example, email: ops}":           "acme.email",
		"acme: {hosts: a.example, directory: a.example}": "write the whole URL",
		"acme: {domains: a.example}":                     "hosts",
		"acme-hosts: a.example":                          "write it as acme: {hosts: ...}",
		"http3: true":                                    "HTTP/3 needs a certificate",
		"proxy-protocol: true":                           "is not an IP address or a network",
	} {
		if _, err := load(t, "origin: http://app\n"+text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
	cfg, err := load(t, "origin: http://app\nhttp3: yes\nACME: {Hosts: 'Bücher.example, 192.0.2.1', storage: certs}")
	if err != nil || len(cfg.ACME.Hosts) != 2 || !filepath.IsAbs(cfg.ACME.Storage) {
		t.Errorf("got %+v, %v", cfg.ACME, err)
	}
}
