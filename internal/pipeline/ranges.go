package pipeline

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"strings"

	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// cutRanges turns a whole response into one of the given status, with just these spans.
func cutRanges(r *message.Response, status int, spans []httpcache.Span) {
	size := r.Length
	body, selects := r.Stream.(exchange.Selectable)
	if selects && spans != nil {
		body.Select(spans)
	}
	switch {
	case status == r.Status, r.Stream != nil && !selects && !ascending(spans):
		return
	case spans == nil:
		r.Close()
		r.Length = 0
		// With the object's own lifetime, a cache downstream would keep the refusal.
		r.Header = r.Header.Only("Date", "ETag", "Last-Modified", "Accept-Ranges", "Set-Cookie") +
			message.Line("Content-Range", fmt.Sprintf("bytes */%d", size))
	case len(spans) == 1:
		r.Header = httpcache.PartialHeader(r.Header).Set("Content-Range", spans[0].ContentRange(size))
		r.Length = spans[0].Len()
		if r.Stream == nil {
			r.Bytes = r.Bytes[spans[0].Start:spans[0].End]
		} else if !selects {
			whole := *r
			r.Stream = message.Excerpt(spanReader(&whole, 0, spans[0]), whole.Close)
		}
	default:
		cutMultipart(r, spans)
	}
	r.Status = status
}

// cutMultipart makes the body multipart/byteranges (RFC 9110, 14.6).
func cutMultipart(r *message.Response, spans []httpcache.Span) {
	boundary, whole := rand.Text(), *r
	var parts []io.Reader
	var position int64
	r.Length = 0
	add := func(text string) {
		parts, r.Length = append(parts, strings.NewReader(text)), r.Length+int64(len(text))
	}
	for _, span := range spans {
		fields := whole.Header.Only("Content-Type") + message.Line("Content-Range", span.ContentRange(whole.Length))
		add("\r\n--" + boundary + "\r\n" + string(fields) + "\r\n")
		parts, r.Length = append(parts, spanReader(&whole, position, span)), r.Length+span.Len()
		position = span.End
	}
	add("\r\n--" + boundary + "--\r\n")

	r.Header = httpcache.PartialHeader(whole.Header).Without("Content-Range").Set("Content-Type", "multipart/byteranges; boundary="+boundary)
	r.Bytes, r.Stream = nil, message.Excerpt(io.MultiReader(parts...), whole.Close)
}

// spanReader reads one span of a body. A stream must by then be at position, or else have
// the span selected.
func spanReader(whole *message.Response, position int64, span httpcache.Span) io.Reader {
	if whole.Stream == nil {
		return bytes.NewReader(whole.Bytes[span.Start:span.End])
	}
	if _, selected := whole.Stream.(exchange.Selectable); selected {
		position = span.Start
	}
	return io.LimitReader(message.Skip(whole.Stream, span.Start-position), span.Len())
}

// ascending reports whether spans can be cut from a stream as it goes by.
func ascending(spans []httpcache.Span) bool {
	for i := 1; i < len(spans); i++ {
		if spans[i].Start < spans[i-1].End {
			return false
		}
	}
	return true
}
