package httpcache

import (
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// overrideForSurrogates applies the fields that an origin addresses to its own caches:
// Surrogate-Control, or else the operator's ttl-header, or else X-Accel-Expires. They replace the
// lifetime and no-store of Cache-Control, but never make shareable what is private, sets a cookie
// or needed credentials.
func overrideForSurrogates(d *directives, h message.Header, field string, now time.Time) {
	lifetime, noStore := parseSurrogateControl(h)
	if !lifetime.set && !noStore {
		if field == "" || !h.Has(field) {
			field = "X-Accel-Expires"
		}
		lifetime = parseAccelExpires(h.Get(field), now)
		noStore = lifetime.set && lifetime.Duration == 0
	}
	switch {
	case noStore:
		d.noStore, d.mustUnderstand = true, false
	case lifetime.set:
		// must-revalidate would allow sharing a response to a request with credentials. Here it was
		// meant for browsers, so at most its ban on stale responses is kept.
		d.proxyRevalidate = d.proxyRevalidate || (d.mustRevalidate && !d.noStore && !d.noCache)
		d.noStore, d.noCache, d.mustRevalidate, d.maxAge = false, false, false, lifetime
		d.sMaxAge = delta{lifetime.Duration, d.sMaxAge.Duration > 0}
	}
}

// parseSurrogateControl follows the W3C's Edge Architecture Specification. A directive for Cairn
// by name beats one for all, and one for another device is ignored.
func parseSurrogateControl(h message.Header) (lifetime delta, noStore bool) {
	for _, device := range []string{"cairn", ""} {
		for element := range h.Elements("Surrogate-Control") {
			directive, target := message.CutUnquoted(element, ';')
			name, argument, _ := strings.Cut(directive, "=")
			switch {
			case !message.SameName(strings.TrimSpace(target), device):
			case message.SameName(name, "no-store"):
				noStore = true
			case message.SameName(name, "max-age"):
				seconds, _, _ := strings.Cut(strings.Trim(argument, `"`), "+") // the rest is a grace period
				lifetime = delta{parseDelta(seconds), true}
			}
		}
		if lifetime.set || noStore {
			break
		}
	}
	return lifetime, noStore
}

// parseAccelExpires reads seconds, or after an @ a Unix time, as nginx does.
func parseAccelExpires(value string, now time.Time) delta {
	digits, absolute := strings.CutPrefix(value, "@")
	seconds, valid := parseDigits(digits, 1<<40)
	if absolute {
		seconds -= now.Unix()
	}
	return delta{time.Duration(min(max(seconds, 0), int64(maxDelta/time.Second))) * time.Second, valid}
}
