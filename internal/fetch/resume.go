package fetch

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"net/http"

	"github.com/cairnproxy/cairn/internal/http/compress"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/route"
)

// resumable is a body that continues from the origin if its source fails, as when a peer dies.
// With a strong validator it asks for the rest. Without one it reads the object anew, and
// continues only if that begins with the very bytes already passed on.
type resumable struct {
	fetcher   *Fetcher
	ctx       context.Context
	request   Request
	response  message.Response // as it first came
	canResume func(error) bool

	offset  int64
	digest  maphash.Hash // of the bytes so far
	resumed bool
	body    message.Body
}

// Resume returns the body of response, changed to continue from the origin, once, after an
// error that canResume accepts.
func (f *Fetcher) Resume(ctx context.Context, r *route.Route, upstream *message.Request, response message.Response, canResume func(error) bool) message.Body {
	return &resumable{fetcher: f, ctx: ctx, request: Request{Route: r, Upstream: upstream}, response: response, canResume: canResume, body: response.Stream}
}

func (r *resumable) Read(p []byte) (int, error) {
	n, err := r.body.Read(p)
	r.offset += int64(n)
	_, _ = r.digest.Write(p[:n]) // it never fails

	if err == nil || errors.Is(err, io.EOF) || r.resumed || !r.canResume(err) {
		return n, err
	}
	if r.offset == r.response.Length {
		return n, io.EOF
	}
	r.resumed = true
	rest, resumeErr := r.rest()
	if resumeErr != nil {
		return n, fmt.Errorf("%w, and it cannot be resumed: %s", err, resumeErr.Error())
	}
	_ = r.body.Close() // it has failed already
	r.body = rest
	return n, nil
}

var errChanged = errors.New("the object has changed")

func (r *resumable) rest() (message.Body, error) {
	req, was, now := Whole(r.request.Upstream), r.response, r.fetcher.opts.Now()
	validator := httpcache.StrongValidator(was.Header, now)
	// On a route that compresses, a node has encoded the body. So fetch it plain and encode it again.
	encodes := r.request.Route.Compress && was.Header.Has("Content-Encoding")
	if encodes {
		req.Header = req.Header.Without("Accept-Encoding")
	} else if validator != "" && was.Length != message.UnknownLength {
		req.Header += message.Line("Range", fmt.Sprintf("bytes=%d-", r.offset)) + message.Line("If-Range", validator)
	}
	resp, _ := r.fetcher.send(r.ctx, &r.request, &req)
	if resp.ProxyError != exchange.NoError {
		return nil, resp.ProxyError.Err()
	}

	if resp.Stream == nil {
		resp.Stream = message.Excerpt(resp.Reader(), func() {})
	}
	coding := compress.Coding(was.Header.Get("Content-Encoding"))
	// A peer may have encoded it even if this node's route does not, as during a rollout.
	if coding != "" && compress.Worthwhile(&resp.Response) && coding == compress.Choose(r.request.Upstream.Header) {
		resp.Header = coding.Header(resp.Header)
		resp.SetBody(message.Response{Length: message.UnknownLength, Stream: coding.EncodeRepeatably(resp.Response)})
	}
	same := true
	for _, name := range []string{"ETag", "Last-Modified", "Content-Encoding", "Content-Type"} {
		same = same && resp.Header.Get(name) == was.Header.Get(name)
	}
	switch rest := (httpcache.Span{Start: r.offset, End: was.Length}); {
	case same && resp.Status == http.StatusPartialContent:
		same = validator != "" && validator == httpcache.StrongValidator(resp.Header, now) &&
			resp.Header.Get("Content-Range") == rest.ContentRange(was.Length)
	case same:
		resized := resp.Length != was.Length && resp.Length != message.UnknownLength && was.Length != message.UnknownLength
		same = resp.Status == was.Status && !resized && beginsWith(resp.Stream, r.offset, &r.digest)
	}
	if !same {
		resp.Close()
		return nil, errChanged
	}
	return resp.Stream, nil
}

func (r *resumable) Trailer() message.Header { return r.body.Trailer() }

func (r *resumable) Close() error {
	return r.body.Close()
}
