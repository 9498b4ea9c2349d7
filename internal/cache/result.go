package cache

import (
	"github.com/cairnproxy/cairn/internal/cache/pending"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// result is how a fetch ended, or at least began: its body may be on its way. A leader hands
// it to its followers, and an owner to the peer that asked.
type result struct {
	exchange.Response
	// retry, if set, means that there is no response, and says why.
	retry retryReason
	// buffer has the body of a shareable response that is still arriving.
	buffer *pending.Buffer
	// identity says whether the leader's request had cookies or credentials.
	identity    message.Present
	credentials uint64 // the digest of those, if the fetch has failed
	// decision is what the strategy would have this site do with the object.
	decision *strategy.Decision
}

// retryReason is why a result has no response. The values are sent between peers.
type retryReason uint8

const (
	noRetry          retryReason = iota
	retryLookAgain               // the store has the object by now
	retryOwnerFailed             // the peer is down, or lacks the route
	retryOwnerCutOff             // the owner cannot reach its origin, or that has failed; the asker's may do better
	retryUnshareable             // the response was for one client; Uncacheable says why
)

func failure(e exchange.ProxyError) result { return result{Response: e.Response()} }

// hasResponse reports whether the result is a response from the origin or a store.
func (r *result) hasResponse() bool { return r.retry == noRetry && r.Source != exchange.FromProxy }

// forFollowers returns the result without what belongs to its leader.
func (r result) forFollowers(leader *Query) result {
	r.identity = leader.Rules.Identity()
	r.Stream, r.Personal = nil, ""
	if r.ProxyError != exchange.NoError {
		r.credentials = leader.credentials()
	}
	if r.ProxyError == exchange.SegmentWithheld {
		r.retry = retryLookAgain
	}
	if r.hasResponse() && !r.Shareable() {
		r.retry, r.Header, r.Bytes = retryUnshareable, "", nil
	}
	return r
}
