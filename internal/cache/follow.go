package cache

import (
	"context"
	"errors"
	"time"

	"github.com/cairnproxy/cairn/internal/cache/pending"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
)

const (
	// If a name is not known to be shareable, a request waits for another's fetch only for
	// lockTimeout, since the origin may be slow for that one client. The requests that give up
	// share a second fetch, so that a slow origin meets no stampede. After hedgeTimeout more, each
	// makes its own.
	lockTimeout  = 5 * time.Second
	hedgeTimeout = 3 * lockTimeout
)

// follow waits for the result of f. If the request has given up on a slow flight before, it takes
// whichever of the two has a result first.
func (c *Cache) follow(a *attempt, f *flight) outcome {
	ctx, late := a.Client.Context(), f.Resolved()
	knownShareable := a.otherVariant != nil && a.Rules.Admits(&a.otherVariant.Freshness)
	if !late && !knownShareable && a.segment == nil && a.plain == nil {
		timeout := lockTimeout
		if a.slow != nil {
			timeout = hedgeTimeout
		}
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}

	first, shared, err := f.Wait(ctx, a.slow)
	switch {
	case errors.Is(err, pending.ErrCrowded):
		a.result = failure(exchange.TooManyWaiters)
	case err != nil && a.Client.Context().Err() != nil:
		a.result = failure(exchange.Cancelled)
	case err != nil && a.slow != nil:
		return mustPass
	case err != nil:
		a.followed = f
		return leaderSlow
	default:
		a.result, a.followed, a.late = shared, first, late
	}
	return received
}

// hedgeKey returns 0 for a first fetch. For a second, it returns a nonzero digest of the
// Authorization field, so that only requests with the same credentials share it.
func (a *attempt) hedgeKey() uint64 {
	if a.slow == nil {
		return 0
	}
	return httpcache.Credentials(a.upstream.Header.Only("Authorization")) | 1
}

// credentials returns a digest of what the origin may know the client by, or 0 if there is nothing.
func (q *Query) credentials() uint64 {
	if q.Rules.Identity() == 0 {
		return 0
	}
	return httpcache.Credentials(q.selectingHeader())
}

// followedOthersFailure reports whether a follower has been handed a timeout or a broken response
// from a leader with other credentials. The origin may well answer the follower.
func (a *attempt) followedOthersFailure() bool {
	r := &a.result
	return a.followed != nil && r.credentials != a.credentials() && (r.ProxyError == exchange.OriginTimeout || r.ProxyError == exchange.OriginBroken)
}
