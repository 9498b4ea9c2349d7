package pipeline

import (
	"hash/maphash"

	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// replay tracks what a download has sent, so that [fetch.Fetcher.Replay] can continue it if a
// segment fails.
type replay struct {
	span   httpcache.Span // all that the client wants
	header message.Header // of the whole object
	sent   int64
	digest maphash.Hash
	body   message.Body // nil until it is needed
}

func (r *replay) Write(p []byte) (int, error) {
	r.sent += int64(len(p))
	return r.digest.Write(p)
}

// startReplay reports whether the download can go on.
func (a *assembly) startReplay() bool {
	r := a.replay
	if r == nil || r.sent == 0 || r.body != nil {
		return false
	}
	r.body, _ = a.pipeline.opts.Fetcher.Replay(a.ctx, a.object.Request(), a.object.Version, r.header, r.span, r.sent, &r.digest) // the segment's error is the one to report
	return r.body != nil
}
