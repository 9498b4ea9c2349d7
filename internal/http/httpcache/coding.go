package httpcache

import (
	"strings"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// Codings is a set of content codings.
type Codings uint8

const (
	identity Codings = 1 << iota
	gzip
	deflate
	brotli
	zstd
	other // any that is not listed above
)

func codingOf(name string) Codings {
	switch {
	case message.OneOf(name, "gzip", "x-gzip"):
		return gzip
	case message.SameName(name, "br"):
		return brotli
	case message.SameName(name, "zstd"):
		return zstd
	case message.SameName(name, "deflate"):
		return deflate
	case message.SameName(name, "identity"):
		return identity
	}
	return other
}

// offered returns the codings that a request accepts (RFC 9110, 12.5.3). One
// with no Accept-Encoding gets identity alone, as its sender expects.
func offered(request message.Header) Codings {
	var accepted, refused, wildcard Codings = 0, 0, identity
	for element := range request.Elements("Accept-Encoding") {
		switch name, wanted := parsePreference(element); {
		case name == "*" && wanted:
			wildcard = identity | gzip | deflate | brotli | zstd | other
		case name == "*":
			wildcard = 0
		case wanted:
			accepted |= codingOf(name)
		default:
			refused |= codingOf(name) &^ other
		}
	}
	return (accepted | wildcard) &^ refused
}

// Accepts reports whether a request accepts every coding of a list.
func Accepts(request message.Header, encoding string) bool {
	for encoding != "" {
		var name string
		name, encoding = message.CutUnquoted(encoding, ',')
		if coding := codingOf(name); coding != other {
			if offered(request)&coding == 0 {
				return false
			}
		} else if !namesCoding(request, name) {
			return false
		}
	}
	return true
}

func namesCoding(request message.Header, coding string) bool {
	for element := range request.Elements("Accept-Encoding") {
		if name, wanted := parsePreference(element); message.SameName(name, coding) {
			return wanted
		}
	}
	return false
}

// parsePreference splits "gzip;q=0.5". Only a weight of zero matters to a cache.
func parsePreference(element string) (name string, wanted bool) {
	name, parameters := message.CutUnquoted(element, ';')
	for parameters != "" {
		var parameter string
		parameter, parameters = message.CutUnquoted(parameters, ';')
		if key, weight, _ := strings.Cut(parameter, "="); message.SameName(strings.TrimSpace(key), "q") {
			return name, strings.Trim(weight, "0. \t") != ""
		}
	}
	return name, true
}
