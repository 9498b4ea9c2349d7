package pipeline

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/observe/advice"
	"github.com/cairnproxy/cairn/naming"
)

// pass sends a request that the cache has no part in, as it is.
func (p *Pipeline) pass(q *cache.Query, reason httpcache.UncacheableReason) exchange.Response {
	upstream := q.Upstream(false)
	if !countForward(upstream) {
		return finalRecipient(q.Method)
	}
	if q.Body != nil && q.Route.MaxUploadSize > 0 {
		upstream.Body = &limitedUpload{q.Body, q.Route.MaxUploadSize}
	}

	// A safe request ends when its client leaves. An unsafe one runs until it is answered, so
	// that what it has changed is purged. A gRPC call changes no URL, and is cancelled by leaving.
	ctx, cancel := context.WithCancel(p.opts.Tasks.Context())
	detach, safe := func() bool { return false }, httpcache.IsSafe(q.Method)
	endsWithClient := safe || q.Header.IsGRPC()
	if endsWithClient {
		detach = context.AfterFunc(q.Client.Sending(), cancel)
	}
	r := p.opts.Fetcher.Pass(ctx, &fetch.Request{Route: q.Route, Upstream: upstream, Interim: q.Client.Interim})
	if !endsWithClient && r.Length == message.UnknownLength {
		detach = context.AfterFunc(q.Client.Sending(), cancel)
	}
	done := func() {
		detach()
		cancel()
	}

	r.Verbatim, r.Uncacheable, r.Miss = true, reason, exchange.BypassMiss
	if reason == httpcache.Method {
		r.Miss = exchange.MethodMiss
	}
	p.opts.Advisor.Fetched(advice.Fetch{Name: q.Name, Request: upstream, Response: r}, q.Began)
	// This comes before the response, so that the client's next read sees its write at any node.
	if !safe && r.Source == exchange.FromOrigin && r.Status >= http.StatusOK && r.Status < http.StatusBadRequest {
		for _, target := range changedBy(q, r.Header) {
			p.opts.Purger.Invalidate(q.Scheme, q.Host, target)
		}
	}
	if !safe && r.Source == exchange.FromOrigin && r.Header.Has("Cache-Group-Invalidation") {
		p.opts.Purger.InvalidateGroups(q.Scheme, q.Host, r.Header)
	}
	if r.Stream == nil || r.Status == http.StatusSwitchingProtocols {
		done()
	} else {
		r.Stream = message.OnClose(r.Stream, done)
	}
	return r
}

// countForward lowers the Max-Forwards of an OPTIONS or a TRACE, and reports false if that is
// used up (RFC 9110, 7.6.2).
func countForward(req *message.Request) bool {
	if req.Method != http.MethodOptions && req.Method != http.MethodTrace {
		return true
	}
	left, err := strconv.ParseUint(req.Header.Get("Max-Forwards"), 10, 63)
	if err == nil && left > 0 {
		req.Header = req.Header.Set("Max-Forwards", strconv.FormatUint(left-1, 10))
	}
	return err != nil || left > 0
}

// finalRecipient answers a request that may go no further. It reflects no TRACE, which would show
// a script its cookies.
func finalRecipient(method string) exchange.Response {
	r := exchange.Response{Response: message.Response{Status: http.StatusOK, Header: message.Line("Cache-Control", "no-store")}}
	if method == http.MethodTrace {
		r.Status = http.StatusNotImplemented
	}
	return r
}

// changedBy returns the target of an unsafe request, and those of the same host that its
// response points to (RFC 9111, 4.4).
func changedBy(q *cache.Query, response message.Header) []string {
	targets := []string{q.Target}
	for _, reference := range response.Only("Location", "Content-Location").All() {
		base, err := url.Parse(q.Name.URL())
		if err != nil {
			break
		}
		location, err := base.Parse(reference)
		if err != nil {
			continue
		}
		if location.Host == q.Host {
			location.Host = base.Host
		}
		name, err := naming.FromURL(location.String())
		if _, target := message.SplitAbsolute(name.URL()); err == nil && name.Host() == base.Host && !slices.Contains(targets, target) {
			targets = append(targets, target)
			if prefix := q.Route.Settings.Rewrite.StripPrefix; prefix != "" { // the origin's Location lacks the prefix that clients use
				targets = append(targets, strings.TrimSuffix(prefix, "/")+target)
			}
		}
	}
	return targets
}

// limitedUpload holds a body of unknown length to the limit.
type limitedUpload struct {
	message.Body
	left int64
}

func (u *limitedUpload) Read(p []byte) (int, error) {
	n, err := u.Body.Read(p)
	u.left -= int64(n)
	if u.left < 0 {
		return 0, exchange.ErrUploadTooLarge
	}
	return n, err
}
