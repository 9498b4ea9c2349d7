package proxy

import (
	"context"
	"errors"
	"net/http"

	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// pass sends a request that the cache has no part in, as it is.
func (n *Node) pass(q *query, reason httpcache.Reason) answer {
	n.prepare(q, false)
	q.sharing = direct
	if q.Body != nil && n.cfg.MaxUploadSize > 0 {
		q.upstream.Body = &limitedUpload{q.Body, int64(n.cfg.MaxUploadSize)}
	}
	why := bypassMiss
	if reason == httpcache.Method {
		why = methodMiss
	}

	// An unsafe request runs until it is answered, so that what it changed is purged.
	ctx, cancel := context.WithCancel(n.tasks.Context())
	untie, safe := func() bool { return false }, httpcache.IsSafe(q.Method)
	if safe {
		untie = context.AfterFunc(q.client.Sending(), cancel)
	}
	a := n.send(ctx, q, q.upstream, why)
	if !safe && a.Length == message.UnknownLength {
		untie = context.AfterFunc(q.client.Sending(), cancel)
	}
	done := func() {
		untie()
		cancel()
	}
	a.refusal = reason
	if a.source == fromOrigin && a.Status >= http.StatusOK && a.Status < http.StatusBadRequest && !safe {
		n.invalidate(q, a.Header)
	}
	if a.Stream == nil || a.Status == http.StatusSwitchingProtocols {
		done()
	} else {
		a.Stream = message.OnClose(a.Stream, done)
	}
	return a
}

var errUploadTooLarge = errors.New("the upload is over the limit")

// limitedUpload holds a body of unknown length to the limit.
type limitedUpload struct {
	message.Body
	left int64
}

func (u *limitedUpload) Read(p []byte) (int, error) {
	n, err := u.Body.Read(p)
	if u.left -= int64(n); u.left < 0 {
		return 0, errUploadTooLarge
	}
	return n, err
}
