package httpcache

import (
	"net/http"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// HasValidator reports whether a stored response can be revalidated.
func HasValidator(stored message.Header) bool {
	return stored.Has("ETag") || stored.Has("Last-Modified")
}

// Unconditional returns a request's header without the fields that would make
// the answer useless to other clients. The cache applies them on delivery.
func Unconditional(h message.Header) message.Header {
	return h.Without("If-None-Match", "If-Modified-Since", "Range", "If-Range")
}

// Conditions returns the fields that ask whether a stored response still holds.
func Conditions(stored message.Header) (h message.Header) {
	if etag := stored.Get("ETag"); etag != "" {
		h += message.Line("If-None-Match", etag)
	}
	if modified := stored.Get("Last-Modified"); modified != "" {
		h += message.Line("If-Modified-Since", modified)
	}
	return h
}

// Confirms reports whether a 304 is about the stored response (RFC 9111, 4.3.4).
// An origin that heeds only If-Modified-Since may say 304 about another.
func Confirms(notModified, stored message.Header) bool {
	for _, validator := range []string{"ETag", "Last-Modified"} {
		if theirs, ours := notModified.Get(validator), stored.Get(validator); theirs != "" && ours != "" {
			return opaque(theirs) == opaque(ours)
		}
	}
	return true
}

// Merge returns the stored header as updated by a 304 (RFC 9111, 3.2). Fields
// that describe the stored bytes stay as they are. An old Date does not: it
// would make the response look as old as it was.
func Merge(stored, notModified message.Header) message.Header {
	update := notModified.Without("Content-Encoding", "Content-Range", "Content-MD5", "Content-Digest", "Trailer")
	if stored.Has("ETag") {
		update = update.Without("ETag")
	}
	return stored.Filter(func(name string) bool { return !update.Has(name) && !message.SameName(name, "Date") }) + update
}

// NotModified reports whether a client's conditions make the answer a 304
// (RFC 9111, 4.3.2).
func NotModified(request message.Header, status int, response message.Header, now time.Time) bool {
	if status != http.StatusOK {
		return false
	}
	if request.Has("If-None-Match") {
		etag := response.Get("ETag")
		for candidate := range request.Elements("If-None-Match") {
			if candidate == "*" || (etag != "" && opaque(candidate) == opaque(etag)) {
				return true
			}
		}
		return false
	}
	since, ok := dateField(request, "If-Modified-Since", now)
	if !ok {
		return false
	}
	modified, ok := dateField(response, "Last-Modified", now)
	if !response.Has("Last-Modified") {
		modified, ok = dateField(response, "Date", now)
	}
	return ok && !modified.After(since)
}

// NotModifiedHeader returns the header of a 304 that stands for a response.
func NotModifiedHeader(response message.Header) message.Header {
	return response.Without("Content-Type", "Content-Encoding", "Content-Language", "Content-Range",
		"Content-MD5", "Content-Digest", "Trailer")
}

// StrongValidator returns a value for If-Range that holds only for these very
// bytes, or "" if the response has none (RFC 9110, 13.1.5).
func StrongValidator(response message.Header, now time.Time) string {
	if etag := response.Get("ETag"); etag != "" {
		if strings.HasPrefix(etag, "W/") {
			return ""
		}
		return etag
	}
	return strongDate(response, now)
}

// strongDate returns Last-Modified if the response came late enough after it
// that no second change can share the date (RFC 9110, 8.8.2.2).
func strongDate(response message.Header, now time.Time) string {
	modified, hasModified := dateField(response, "Last-Modified", now)
	date, hasDate := dateField(response, "Date", now)
	if !hasModified || !hasDate || date.Sub(modified) < time.Second {
		return ""
	}
	return response.Get("Last-Modified")
}

// opaque returns what the weak comparison of entity tags looks at.
func opaque(etag string) string { return strings.TrimPrefix(etag, "W/") }
