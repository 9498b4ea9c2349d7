package config

import (
	"errors"
	"math"
	"strings"
	"testing"
)

func TestValidateNamesTheFlagAndTheRemedyInOneLine(t *testing.T) {
	for _, tt := range []struct {
		key, says string
		change    func(*Config)
	}{
		{"origin", "as in --origin", func(c *Config) { c.Origin = "" }},
		{"origin", "will not do", func(c *Config) { c.Origin = "ftp://a" }},
		{"listen", "host:port", func(c *Config) { c.Listen = ":65536" }},
		{"admin", "host:port", func(c *Config) { c.Admin = "a\nb" }},
		{"origin-host", "auto, client, origin", func(c *Config) { c.OriginHost = "http://a" }},
		{"trusted-proxies", "10.0.0.0/8", func(c *Config) { c.TrustedProxies = []string{"a"} }},
		{"name", "up to 63", func(c *Config) { c.Name = strings.Repeat("a", 64) }},
		{"cluster", "letters, digits", func(c *Config) { c.Cluster = "a b" }},
		{"weight", "0 to 32", func(c *Config) { c.Weight = 33 }},
		{"weight", "0 to 32", func(c *Config) { c.Weight = math.NaN() }},
		{"join", "host:port", func(c *Config) { c.Join = []string{"a", ""} }},
		{"gossip", "host:port", func(c *Config) { c.Gossip = "a:b" }},
		{"peer", "host:port", func(c *Config) { c.Peer = "a" }},
		{"advertise", "no port", func(c *Config) { c.Advertise = "10.0.0.5:1" }},
		{"advertise", "peers can reach", func(c *Config) { c.Advertise = "0.0.0.0" }},
		{"secret-file", "set CAIRN_SECRET", func(c *Config) { c.Secret = " " }},
		{"secret-file", "only one", func(c *Config) { c.SecretFile = "a" }},
		{"memory", "1MiB or more", func(c *Config) { c.Memory = 256 }},
		{"max-object-size", "64MiB or less", func(c *Config) { c.MaxObjectSize = 65 * MiB }},
		{"max-variants", "1 or more", func(c *Config) { c.MaxVariants = 0 }},
		{"origin-timeout", "1ms or more", func(c *Config) { c.OriginTimeout = 0 }},
		{"stale-grace", "0s or more", func(c *Config) { c.StaleGrace = -1 }},
	} {
		c := Default()
		c.Origin, c.Join, c.Secret = "http://127.0.0.1:3000", []string{"a"}, "secret"
		tt.change(&c)
		err, ok := errors.AsType[*Error](c.Validate())
		if !ok {
			t.Errorf("a bad --%s gave %v", tt.key, c.Validate())
		} else if text := err.Error(); !strings.HasPrefix(text, "--"+tt.key+": ") || !strings.Contains(text, tt.says) || strings.Contains(text, "\n") {
			t.Errorf("got %q, want one line on --%s that says %q", text, tt.key, tt.says)
		}
	}
}

func TestDefaultsNeedOnlyAnOrigin(t *testing.T) {
	for _, admin := range []string{Default().Admin, Off} {
		c := Default()
		c.Origin, c.Admin = "http://127.0.0.1:3000", admin
		if err := c.Validate(); err != nil || c.InFleet() {
			t.Errorf("admin %s: error %v, in a fleet %v", admin, err, c.InFleet())
		}
	}
}
