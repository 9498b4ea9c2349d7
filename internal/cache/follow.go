package cache

import (
	"context"
	"errors"
	"time"

	"github.com/cairnproxy/cairn/internal/cache/pending"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

const (
	// A request waits for another's fetch of a name that is not known to be shareable for lockTimeout,
	// since that may be one client's trouble. Those that are still waiting then share a second fetch,
	// so that a slow origin meets no stampede, and after hedgeTimeout more each makes its own.
	lockTimeout  = 5 * time.Second
	hedgeTimeout = 3 * lockTimeout
)

// follow waits for a flight, or for the one that the request has waited for before.
func (c *Cache) follow(a *attempt, f *flight) outcome {
	ctx, late := a.Client.Context(), f.Resolved()
	if !late && a.otherVariant == nil && a.segment == nil && a.plain == nil {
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
	case err != nil && (a.slow != nil || a.Rules.Present.Any(message.Authorization)):
		return mustPass
	case err != nil:
		a.followed = f
		return leaderSlow
	default:
		a.result, a.followed, a.late = shared, first, late
	}
	return received
}

// credentials returns a digest of what the origin may know the client by, or 0 if there is nothing.
func (q *Query) credentials() uint64 {
	if q.Rules.Identity() == 0 {
		return 0
	}
	return httpcache.Credentials(q.selectingHeader())
}

// followedOthersFailure reports whether a follower has been handed an error that the origin may have
// had only for its leader.
func (a *attempt) followedOthersFailure() bool {
	r := &a.result
	return a.followed != nil && r.credentials != a.credentials() && (r.ProxyError == exchange.OriginTimeout || r.ProxyError == exchange.OriginBroken)
}
