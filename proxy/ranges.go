package proxy

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// maxSkip is how much of a body that will not be stored is read and thrown away
// to reach a range. For one further in, the origin is asked again, for the range.
const maxSkip = 256 << 10

// selectable is a body that need not be read from its start.
type selectable interface {
	message.Body
	// Select has it yield only these spans, one after another.
	Select([]httpcache.Span)
}

// rangesOf returns the status and spans that the query is due from a whole response.
func rangesOf(q *query, a *answer, now time.Time) (int, []httpcache.Span) {
	if !q.rules.Present.Any(message.Range) || q.Method != http.MethodGet || a.Status != http.StatusOK {
		return a.Status, nil
	}
	return httpcache.Ranges(q.Header, a.Header, a.Length, now)
}

// farIntoBody reports whether reaching the query's ranges would waste much of a
// streamed response.
func farIntoBody(q *query, a *answer, now time.Time) bool {
	_, spans := rangesOf(q, a, now)
	if a.Stream == nil || spans == nil || a.source.isHit() {
		return false
	}
	var wanted int64
	for _, span := range spans {
		wanted += span.Len()
	}
	return spans[len(spans)-1].End-wanted > maxSkip
}

func deliverRanges(q *query, a *answer, now time.Time) {
	status, spans := rangesOf(q, a, now)
	size := a.Length
	body, selects := a.Stream.(selectable)
	if selects && spans != nil {
		body.Select(spans)
	}
	switch {
	case status == a.Status, a.Stream != nil && !selects && !ascending(spans):
		return
	case spans == nil:
		a.Close()
		a.Length = 0
		// With the object's own lifetime, a cache downstream would keep the refusal.
		a.Header = a.Header.Only("Date", "ETag", "Last-Modified", "Accept-Ranges", "Set-Cookie") +
			message.Line("Content-Range", fmt.Sprintf("bytes */%d", size))
	case len(spans) == 1:
		a.Header = partialHeader(a.Header).Set("Content-Range", spans[0].ContentRange(size))
		if a.Length = spans[0].Len(); a.Stream == nil {
			a.Bytes = a.Bytes[spans[0].Start:spans[0].End]
		} else if !selects {
			whole := a.Response
			a.Stream = message.Excerpt(spanReader(&whole, 0, spans[0]), whole.Close)
		}
	default:
		deliverMultipart(a, spans)
	}
	a.Status = status
}

// partialHeader drops the fields that are true only of the whole content.
func partialHeader(h message.Header) message.Header {
	return h.Without("Content-MD5", "Content-Digest", "Trailer")
}

// deliverMultipart makes the body multipart/byteranges (RFC 9110, 14.6).
func deliverMultipart(a *answer, spans []httpcache.Span) {
	boundary, whole := rand.Text(), a.Response
	var parts []io.Reader
	var position int64
	a.Length = 0
	add := func(text string) {
		parts, a.Length = append(parts, strings.NewReader(text)), a.Length+int64(len(text))
	}
	for _, span := range spans {
		fields := whole.Header.Only("Content-Type") + message.Line("Content-Range", span.ContentRange(whole.Length))
		add("\r\n--" + boundary + "\r\n" + string(fields) + "\r\n")
		parts, a.Length = append(parts, spanReader(&whole, position, span)), a.Length+span.Len()
		position = span.End
	}
	add("\r\n--" + boundary + "--\r\n")

	a.Header = partialHeader(whole.Header).Without("Content-Range").Set("Content-Type", "multipart/byteranges; boundary="+boundary)
	a.Bytes, a.Stream = nil, message.Excerpt(io.MultiReader(parts...), whole.Close)
}

// spanReader reads one span of a body. A stream must by then be at position, or else have
// the span selected.
func spanReader(whole *message.Response, position int64, span httpcache.Span) io.Reader {
	if whole.Stream == nil {
		return bytes.NewReader(whole.Bytes[span.Start:span.End])
	}
	if _, selected := whole.Stream.(selectable); selected {
		position = span.Start
	}
	return io.LimitReader(&skipper{whole.Stream, span.Start - position}, span.Len())
}

// skipper throws away the start of a stream, when it is first read.
type skipper struct {
	io.Reader
	skip int64
}

func (s *skipper) Read(p []byte) (int, error) {
	if s.skip > 0 {
		skipped, err := io.CopyN(io.Discard, s.Reader, s.skip)
		if s.skip -= skipped; err != nil {
			return 0, err
		}
	}
	return s.Reader.Read(p)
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
