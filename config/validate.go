package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/naming"
)

const (
	maxNameLength = 63
	year          = 365 * 24 * time.Hour
)

// Error is a setting that cannot be used.
type Error struct {
	Key   string // as the flag is spelt, without its dashes
	Where string // file:line:column, if it is in a file
	Err   error  // what is wrong
}

// Error names the setting, where it is, and what is wrong with it.
func (e *Error) Error() string {
	switch {
	case e.Where == "":
		return "--" + strings.Replace(e.Key, "acme.", "acme-", 1) + ": " + e.Err.Error()
	case e.Key == "":
		return e.Where + ": " + e.Err.Error()
	}
	return e.Where + ": " + e.Key + ": " + e.Err.Error()
}

// Unwrap returns what is wrong with the setting.
func (e *Error) Unwrap() error { return e.Err }

// Validate returns an [*Error] for the first setting that cannot be used. It
// reads no file and opens no socket.
func (c *Config) Validate() error {
	return cmp.Or(c.validateProxy(), c.validateRoutes(), validateRules(c.Preset, c.Rules), c.ACME.validate(), c.validateTLS(), c.validateFleet(), c.validateSite(), c.validateLimits())
}

func (c *Config) validateProxy() error {
	if c.Origin == "" && len(c.Routes) == 0 {
		return invalid("origin", errors.New("no origin is set; name the server to cache, as in --origin http://127.0.0.1:3000"))
	}
	_, trustErr := netaddr.ParseNetworks(c.TrustedProxies)
	_, balancersErr := netaddr.ParseNetworks(c.ProxyProtocol)
	var originErr, adminErr, purgeErr, tokenErr error
	if c.Origin != "" {
		originErr = checkOrigin(c.Origin)
	}
	if !slices.Equal(c.PurgeFrom, []string{Off}) {
		_, purgeErr = netaddr.ParseNetworks(c.PurgeFrom)
	}
	if c.AdminToken != "" && c.AdminTokenFile != "" {
		tokenErr = errors.New("CAIRN_ADMIN_TOKEN is set too; use only one of them")
	}
	if c.Admin != Off {
		adminErr = checkAddress(c.Admin, "")
	}
	return cmp.Or(
		invalid("origin", originErr),
		invalid("listen", checkAddress(c.Listen, "")),
		invalid("admin", adminErr),
		invalid("origin-host", checkOriginHost(c.OriginHost)),
		invalid("tag-headers", each(c.TagHeaders, checkFieldName)),
		invalid("trusted-proxies", trustErr),
		invalid("proxy-protocol", balancersErr),
		invalid("purge-from", purgeErr),
		invalid("admin-token-file", tokenErr),
		invalid("name", checkName(c.Name)),
	)
}

func checkOrigin(written string) error {
	_, err := origin.ParseAddress(written)
	return about(withoutPassword(written), err)
}

func checkOriginHost(host string) error {
	if _, err := naming.AppendResource(nil, "http", host, "/"); err != nil {
		return fmt.Errorf("%q is not auto, client, origin or a host name", host)
	}
	return nil
}

func (c *Config) validateTLS() error {
	certified := len(c.TLSCert)+len(c.ACME.Hosts) > 0
	switch {
	case len(c.TLSCert) != len(c.TLSKey):
		return invalid("tls-key", fmt.Errorf("there are %d certificates and %d keys; give a key for each, in the same order", len(c.TLSCert), len(c.TLSKey)))
	case c.HTTP3 && !certified:
		return invalid("http3", errors.New("HTTP/3 needs a certificate; add --tls-cert and --tls-key, or --acme-hosts"))
	case c.TLSListen == "":
		return nil
	case !certified:
		return invalid("tls-listen", errors.New("TLS needs a certificate; add --tls-cert and --tls-key, or --acme-hosts"))
	}
	return invalid("tls-listen", checkAddress(c.TLSListen, ""))
}

func (c *Config) validateFleet() error {
	if !(c.Weight >= 0 && c.Weight <= cooperation.MaxWeight) {
		return invalid("weight", fmt.Errorf("%v is out of range; use a number from 0 to %d", c.Weight, cooperation.MaxWeight))
	}
	if !c.InFleet() {
		if c.Peer != "" || c.Advertise != "" {
			return invalid("gossip", errors.New("--peer and --advertise are for a fleet; add --gossip or --join, or leave them out"))
		}
		return nil
	}
	for _, seed := range c.Join {
		if err := checkAddress(seed, netaddr.GossipPort); err != nil {
			return invalid("join", err)
		}
	}
	if ip, err := netip.ParseAddr(c.Advertise); c.Advertise != "" && (err != nil || ip.IsUnspecified()) {
		return invalid("advertise", fmt.Errorf("%q is not an IP address that peers can reach; write it like 10.0.0.5, with no port", c.Advertise))
	}
	switch {
	case strings.TrimSpace(c.Secret) == "" && c.SecretFile == "":
		return invalid("secret-file", errors.New("a fleet needs a secret; set CAIRN_SECRET, or name a file, with the same value on every node (openssl rand -hex 32 makes one)"))
	case c.Secret != "" && c.SecretFile != "":
		return invalid("secret-file", errors.New("CAIRN_SECRET is set too; use only one of them"))
	}
	return cmp.Or(
		invalid("gossip", checkAddress(cmp.Or(c.Gossip, ":0"), netaddr.GossipPort)),
		invalid("peer", checkAddress(cmp.Or(c.Peer, ":0"), "")),
		invalid("cluster", checkName(c.Cluster)),
	)
}

func (c *Config) validateSite() error {
	const maxLinksLength = 300 // they travel among Serf's tags, which take 512 bytes in all
	for _, link := range c.Link {
		if link == "" {
			return invalid("link", errors.New("one of the names is empty"))
		}
		if err := checkName(link); err != nil {
			return invalid("link", err)
		}
	}
	switch {
	case len(c.Link) > 0 && c.Site == "":
		return invalid("site", errors.New("links join sites; name this node's with --site"))
	case len(c.Link) > 0 && !c.InFleet():
		return invalid("join", errors.New("a node finds other sites by gossip; add --join or --gossip"))
	case len(strings.Join(c.Link, ",")) > maxLinksLength:
		return invalid("link", fmt.Errorf("the list is over the limit of %d characters; name some of the links at their other ends", maxLinksLength))
	}
	return cmp.Or(invalid("site", checkName(c.Site)), within("origin-penalty", c.OriginPenalty, 0, 1000))
}

func (c *Config) validateLimits() error {
	const million = 1_000_000
	return cmp.Or(
		within("memory", c.Memory, MiB, 1024*TiB),
		within("disk-size", c.DiskSize, MiB, 1024*TiB),
		within("segment-threshold", c.SegmentThreshold, 0, 1024*TiB),
		within("max-object-size", c.MaxObjectSize, 0, c.Memory/4),
		within("max-header-size", c.MaxHeaderSize, KiB, MiB),
		within("max-target-size", c.MaxTargetSize, 64, MiB),
		within("max-upload-size", c.MaxUploadSize, 0, 1024*TiB),
		within("max-variants", c.MaxVariants, 1, 1024),
		within("max-tags", c.MaxTags, 0, million),
		within("max-waiters", c.MaxWaiters, 1, million),
		within("max-connections", c.MaxConnections, 1, million),
		within("default-ttl", c.DefaultTTL, 0, 10*year),
		within("stale-grace", c.StaleGrace, 0, year),
		within("header-timeout", c.HeaderTimeout, time.Millisecond, year),
		within("idle-timeout", c.IdleTimeout, time.Millisecond, year),
		within("connect-timeout", c.ConnectTimeout, time.Millisecond, year),
		within("origin-timeout", c.OriginTimeout, time.Millisecond, year),
		within("origin-idle-timeout", c.OriginIdleTimeout, time.Millisecond, year),
		invalid("origin-version", checkVersion(c.OriginVersion)),
		within("peer-timeout", c.PeerTimeout, 250*time.Millisecond, time.Hour),
		within("stall-timeout", c.StallTimeout, time.Millisecond, year),
		within("drain-timeout", c.DrainTimeout, 0, year),
		within("drain-delay", c.DrainDelay, 0, c.DrainTimeout),
	)
}

func within[T cmp.Ordered](key string, value, least, most T) error {
	switch {
	case value < least:
		return invalid(key, fmt.Errorf("%v is too little; use %v or more", value, least))
	case value > most:
		return invalid(key, fmt.Errorf("%v is too much; use %v or less", value, most))
	}
	return nil
}

func checkAddress(address, defaultPort string) error {
	_, err := netaddr.HostPort(address, defaultPort)
	return about(address, err)
}

// checkName keeps names safe to put in headers and logs as they are.
func checkName(name string) error {
	const allowed = "abcdefghijklmnopqrstuvwxyz0123456789._-"
	if len(name) > maxNameLength || strings.ContainsFunc(name, func(r rune) bool {
		return !strings.ContainsRune(allowed, r) && (r < 'A' || r > 'Z')
	}) {
		return fmt.Errorf("%q will not do; use up to %d letters, digits, dots, hyphens and underscores", name, maxNameLength)
	}
	return nil
}

func withoutPassword(rawURL string) string {
	if u, err := url.Parse(rawURL); err == nil && u.User != nil {
		return u.Redacted()
	}
	return rawURL
}

// about quotes the value that an error is about. It returns nil if err is nil.
func about(value string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%q will not do: %w", value, err)
}

// invalid returns an [*Error] for a key, or nil if err is nil, so that checks can be listed in
// cmp.Or.
func invalid(key string, err error) error {
	if err == nil {
		return nil
	}
	return &Error{Key: key, Err: err}
}

func checkVersion(version string) error {
	const limit = 128
	if len(version) > limit {
		return fmt.Errorf("it is over the limit of %d bytes", limit)
	}
	return nil
}
