package httpcache

import (
	"fmt"
	"math"
	"net/http"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// maxRanges is how many ranges are served from one request. One that asks for
// more gets the whole body, as RFC 9110, 14.2 allows.
const maxRanges = 64

// Span is the bytes of a body from Start up to, but not including, End.
type Span struct{ Start, End int64 }

// Len returns the number of bytes in s.
func (s Span) Len() int64 { return s.End - s.Start }

// ContentRange returns the Content-Range of s within a body of the given size.
func (s Span) ContentRange(size int64) string {
	return fmt.Sprintf("bytes %d-%d/%d", s.Start, s.End-1, size)
}

// Request returns the field that asks for s.
func (s Span) Request() message.Header {
	return message.Line("Range", fmt.Sprintf("bytes=%d-%d", s.Start, s.End-1))
}

// ParseContentRange returns the span that a 206 holds, and the size of the whole. Both are
// zero unless it says so clearly.
func ParseContentRange(partial message.Header) (_ Span, size int64) {
	unit, rest, _ := strings.Cut(partial.Joined("Content-Range"), " ")
	spec, digits, _ := strings.Cut(rest, "/")
	size, _ = parseDigits(digits, 1<<61)
	if span, valid := parseSpan(spec, size); valid && span.Len() > 0 && strings.EqualFold(unit+" "+rest, span.ContentRange(size)) {
		return span, size
	}
	return Span{}, 0
}

// Ranges returns the status that a GET with a Range field is due from a complete
// 200 response of the given size: 206 with the spans to send, 416, or 200 if the
// field is to be ignored (RFC 9110, 14).
func Ranges(request, response message.Header, size int64, now time.Time) (int, []Span) {
	if condition, _, found := request.Cut("If-Range"); found {
		if condition == "" || (condition != StrongValidator(response, now) && condition != strongDate(response, now)) {
			return http.StatusOK, nil
		}
	}
	unit, list, _ := strings.Cut(request.Joined("Range"), "=")
	if !message.SameName(unit, "bytes") || size <= 0 {
		return http.StatusOK, nil
	}

	var spans []Span
	var asked int
	var total int64
	for list != "" {
		var spec string
		spec, list = message.CutUnquoted(list, ',')
		if spec == "" {
			continue
		}
		span, valid := parseSpan(spec, size)
		// Overlapping ranges that add up to more than the body are an attack.
		asked++
		if !valid || asked > maxRanges || span.Len() > size-total {
			return http.StatusOK, nil
		}
		if span.Len() > 0 {
			spans, total = append(spans, span), total+span.Len()
		}
	}
	switch {
	case asked == 0:
		return http.StatusOK, nil
	case spans == nil:
		return http.StatusRequestedRangeNotSatisfiable, nil
	}
	return http.StatusPartialContent, spans
}

// parseSpan reads one range. A valid one that lies outside the body is empty.
func parseSpan(spec string, size int64) (_ Span, valid bool) {
	from, to, hasDash := strings.Cut(spec, "-")
	first, hasFirst := parseDigits(from, math.MaxInt64-1)
	last, hasLast := parseDigits(to, math.MaxInt64-1)
	switch {
	case !hasDash:
		return Span{}, false
	case from == "":
		return Span{max(size-last, 0), size}, hasLast
	case to == "":
		return Span{min(first, size), size}, hasFirst
	}
	return Span{min(first, size), min(last+1, size)}, hasFirst && hasLast && first <= last
}

// PartialHeader returns a header without the fields that are true only of the whole content.
func PartialHeader(h message.Header) message.Header {
	return h.Without("Content-MD5", "Content-Digest", "Trailer")
}
