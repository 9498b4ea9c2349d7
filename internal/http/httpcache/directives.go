// Package httpcache holds the rules of a shared HTTP cache (RFC 9110, 9111,
// 5861 and 9213) as pure functions: no I/O, no clock, no state.
package httpcache

import (
	"strings"
	"time"

	"github.com/dunglas/httpsfv"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// maxDelta stands for any larger number of seconds (RFC 9111, 1.2.2).
const maxDelta = 1 << 31 * time.Second

// delta is the argument of a directive that may be absent.
type delta struct {
	time.Duration
	set bool
}

// directives are those of a request or a response.
type directives struct {
	maxAge, sMaxAge, minFresh, maxStale delta
	staleWhileRevalidate, staleIfError  delta

	noStore, noCache, private, public bool
	mustRevalidate, proxyRevalidate   bool
	mustUnderstand, onlyIfCached      bool
}

func parseCacheControl(h message.Header) (d directives) {
	for element := range h.Elements("Cache-Control") {
		name, argument, hasArgument := strings.Cut(element, "=")
		name = strings.TrimRight(name, " \t")
		if len(argument) >= 2 && argument[0] == '"' && argument[len(argument)-1] == '"' {
			argument = argument[1 : len(argument)-1]
		} else if strings.IndexByte(element, ',') >= 0 {
			// A stray quote has swallowed other directives, which may forbid sharing.
			d.private = true
		}
		// A malformed number counts as zero, which errs on the side of stale.
		seconds := parseDelta(argument)
		if !hasArgument && message.SameName(name, "max-stale") {
			seconds = maxDelta
		}
		if flag := d.flag(name); flag != nil {
			*flag = true
		} else if number := d.number(name); number != nil && (!number.set || seconds < number.Duration) {
			*number = delta{seconds, true}
		}
	}
	return d
}

// parseTargeted reads CDN-Cache-Control, which is void unless it is a
// well-formed dictionary with members of the right types (RFC 9213, 2.2).
func parseTargeted(h message.Header) (d directives, ok bool) {
	value := h.Joined("CDN-Cache-Control")
	if value == "" {
		return d, false
	}
	dictionary, err := httpsfv.UnmarshalDictionary([]string{value})
	if err != nil {
		return d, false
	}
	for _, name := range dictionary.Names() {
		member, _ := dictionary.Get(name)
		item, _ := member.(httpsfv.Item)
		if flag := d.flag(name); flag != nil {
			on, isBool := item.Value.(bool)
			// A mistyped member may forbid, but never permit.
			if !isBool && !message.OneOf(name, "no-store", "no-cache", "private", "proxy-revalidate") {
				return directives{}, false
			}
			*flag = on || !isBool
		} else if number := d.number(name); number != nil {
			seconds, isInteger := item.Value.(int64)
			if !isInteger || seconds < 0 {
				return directives{}, false
			}
			*number = delta{time.Duration(min(seconds, int64(maxDelta/time.Second))) * time.Second, true}
		}
	}
	return d, true
}

// flag returns the directive of this name if it is one that takes no number.
// The forms of no-cache and private that list fields apply to the whole
// response, as RFC 9111 permits.
func (d *directives) flag(name string) *bool {
	switch {
	case message.SameName(name, "no-store"):
		return &d.noStore
	case message.SameName(name, "no-cache"):
		return &d.noCache
	case message.SameName(name, "private"):
		return &d.private
	case message.SameName(name, "public"):
		return &d.public
	case message.SameName(name, "must-revalidate"):
		return &d.mustRevalidate
	case message.SameName(name, "proxy-revalidate"):
		return &d.proxyRevalidate
	case message.SameName(name, "must-understand"):
		return &d.mustUnderstand
	case message.SameName(name, "only-if-cached"):
		return &d.onlyIfCached
	}
	return nil
}

func (d *directives) number(name string) *delta {
	switch {
	case message.SameName(name, "max-age"):
		return &d.maxAge
	case message.SameName(name, "s-maxage"):
		return &d.sMaxAge
	case message.SameName(name, "min-fresh"):
		return &d.minFresh
	case message.SameName(name, "max-stale"):
		return &d.maxStale
	case message.SameName(name, "stale-while-revalidate"):
		return &d.staleWhileRevalidate
	case message.SameName(name, "stale-if-error"):
		return &d.staleIfError
	}
	return nil
}

// parseDelta reads a number of seconds, or returns zero.
func parseDelta(s string) time.Duration {
	seconds, _ := parseDigits(s, int64(maxDelta/time.Second))
	return time.Duration(seconds) * time.Second
}

// parseDigits reads a run of decimal digits, saturating at limit.
func parseDigits(s string, limit int64) (n int64, ok bool) {
	for _, c := range []byte(s) {
		if c < '0' || c > '9' {
			return 0, false
		}
		if digit := int64(c - '0'); n > (limit-digit)/10 {
			n = limit
		} else {
			n = n*10 + digit
		}
	}
	return n, s != ""
}
