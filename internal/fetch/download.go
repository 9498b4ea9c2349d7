package fetch

import (
	"context"
	"hash/maphash"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

// maxServersTried is how often a range is requested while the answers have the right size but
// another validator. Servers behind one address may each give the same file a different ETag.
const maxServersTried = 16

// Download requests a span of a large object in one request, so that a signed link which expires
// meanwhile cannot cut it short. It returns nil if the origin does not send that span of this
// version. segment is the head to store each segment with, but for its name, or nil if they may not
// be stored.
func (f *Fetcher) Download(ctx context.Context, r *Request, v Version, span httpcache.Span) (_ message.Body, segment *store.Head) {
	body := &segmentBody{fetcher: f, ctx: ctx, request: *r, version: v, left: span}
	resp := body.open()
	if resp.ProxyError != exchange.NoError {
		return nil, nil
	}
	return body, resp.Head
}

// Replay continues a download whose segments can no longer be fetched, by repeating the client's
// own request. It reads the first length bytes again, and returns the rest only if those have the
// digest in sent. So the client gets one whole response of the origin's, and never a mix of two.
// was is the header that the client has been sent.
func (f *Fetcher) Replay(ctx context.Context, r *Request, v Version, was message.Header, span httpcache.Span, length int64, sent *maphash.Hash) (message.Body, error) {
	req, whole := Whole(r.Upstream), span.Len() == v.Size
	if !whole {
		req.Header += span.Request()
	}
	resp, timing := f.send(ctx, r, &req)
	if resp.ProxyError != exchange.NoError {
		return nil, resp.ProxyError.Err()
	}
	var fits bool
	if whole { // the ETag may differ, as it does between servers
		fits = resp.Status == http.StatusOK && resp.Length == v.Size &&
			slices.Equal(sortedLines(resp.Header.Filter(describesBytes)), sortedLines(was.Filter(describesBytes)))
	} else { // the client joins it to other parts, by the validator
		got, size := httpcache.ParseContentRange(resp.Header)
		fits = resp.Status == http.StatusPartialContent && got == span && size == v.Size && httpcache.StrongValidator(resp.Header, timing.Received) == v.Validator
	}
	body := resp.Reader()
	if !fits || resp.Header.Get("Content-Encoding") != v.Encoding || !beginsWith(body, length, sent) {
		resp.Close()
		return nil, errChanged
	}
	return message.Excerpt(body, resp.Close), nil
}

func describesBytes(name string) bool {
	return mentions(name, "last-modified", "digest", "checksum", "md5", "hash")
}

// mentions reports whether text, in any case, contains one of the lower-case words.
func mentions(text string, words ...string) bool {
	text = strings.ToLower(text)
	return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(text, word) })
}

// beginsWith reads length bytes, and reports whether they have the digest.
func beginsWith(body io.Reader, length int64, digest *maphash.Hash) bool {
	var start maphash.Hash
	start.SetSeed(digest.Seed())
	_, err := io.CopyN(&start, body, length)
	return err == nil && start.Sum64() == digest.Sum64()
}

// MayExpire reports whether a request has something that an origin may stop accepting in the middle
// of a download: credentials, a query, or a Unix time of the next year in its path.
func MayExpire(req *message.Request, now time.Time) bool {
	if req.Header.Has("Authorization") || strings.Contains(req.Target, "?") || hasSignedCookie(req.Header) {
		return true
	}
	for word := range strings.FieldsFuncSeq(req.Target, func(c rune) bool { return !unicode.Is(unicode.ASCII_Hex_Digit, c) }) {
		decimal, _ := strconv.ParseInt(strings.Trim(word, "abcdefABCDEF"), 10, 64) // 0 if it is no number
		hex, _ := strconv.ParseInt(word, 16, 64)
		if slices.ContainsFunc([]int64{decimal, decimal / 1000, hex}, func(t int64) bool { return t >= now.Unix() && t < now.AddDate(1, 0, 0).Unix() }) {
			return true
		}
	}
	return false
}

func hasSignedCookie(h message.Header) bool {
	return mentions(h.Joined("Cookie"), "sig", "token", "expire", "policy")
}

// CheckVersion requests one byte to see whether the origin would give this client the segments of a
// version. It returns ObjectChanged or SegmentWithheld if not. Any other failure counts as NoError.
func (f *Fetcher) CheckVersion(ctx context.Context, r *Request, v Version) exchange.ProxyError {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	body := &segmentBody{fetcher: f, ctx: ctx, request: *r, version: v, left: httpcache.Span{End: 1}}
	defer body.Close()
	patience := time.AfterFunc(time.Second, cancel)
	resp, _, sameSize := body.requestOnce()
	if patience.Stop() && resp.ProxyError == exchange.ObjectChanged && sameSize {
		resp, _ = body.requestRest()
	}
	switch resp.ProxyError {
	case exchange.ObjectChanged, exchange.SegmentWithheld:
		return resp.ProxyError
	case exchange.NoError:
		_, _ = io.Copy(io.Discard, body) // so that the connection is kept
	default:
	}
	return exchange.NoError
}
