package cache

import (
	"net/http"
	"time"

	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
)

// A client waits while at most this many bytes of a body are skipped to reach its range. For a range
// further in, the origin is asked for the range itself. A body that will be stored is worth a longer wait.
const (
	maxSkip       = 256 << 10
	maxStoredSkip = 4 << 20
)

// check decides whether a result answers the request, or what the next attempt must do otherwise.
func (c *Cache) check(a *attempt) outcome {
	r, now := &a.result, c.opts.Now()
	if r.Miss != exchange.NoMiss && r.Peer == "" {
		r.Miss = a.kindOfMiss(now)
	}
	switch {
	case r.retry == retryOwnerCutOff:
		return ownerCutOff
	case c.canServeStaleOnError(a):
		return c.serveStale(a, now)
	case r.retry == retryLookAgain:
		return lookAgain
	case r.retry == retryOwnerFailed:
		return ownerFailed
	case r.retry == retryUnshareable:
		return checkUnshareable(a)
	case a.followedOthersFailure():
		return unsuitable
	case a.isRefusalOfChange(&r.Response):
		r.Close()
		return changeRefused
	case a.followed != nil && r.Head != nil:
		if outcome := c.checkShared(a, now); outcome != answered {
			return outcome
		}
	}
	if a.mode != pass && a.farIntoBody(now) {
		r.Close()
		return mustPass
	}
	a.encodeAsOriginWould()
	return answered
}

func (c *Cache) serveStale(a *attempt, now time.Time) outcome {
	failed := &a.result
	failed.Close()
	stale, readable := exchange.Stored(c.opts.Store, a.stored, now)
	if !readable {
		return storedLost
	}
	stale.Miss, stale.OriginStatus, stale.ProxyError = exchange.StaleMiss, failed.OriginStatus, failed.ProxyError
	a.result = result{Response: stale}
	return answered
}

// checkUnshareable decides what a request does when the fetch that it waited for gave a response
// that cannot be shared.
func checkUnshareable(a *attempt) outcome {
	switch r := &a.result; {
	case a.followed != nil && r.identity != a.Rules.Identity():
		// What is private for a client with a cookie may be shared by those without.
		return lookAgain
	case r.Uncacheable == httpcache.NoRoom:
		return noRoom
	case a.fromPeer:
		// Requests are waiting at the peer too. Telling it now lets them go to the origin in parallel.
		r.Response = exchange.Response{CacheStatus: exchange.CacheStatus{Uncacheable: r.Uncacheable, OriginStatus: r.OriginStatus}}
		return answered
	}
	return mustPass
}

// checkShared gives a follower the leader's response, if that suits it too.
func (c *Cache) checkShared(a *attempt, now time.Time) outcome {
	r, freshness := &a.result, &a.result.Head.Freshness
	switch {
	case r.Head.ApplyPurges(c.opts.Purges) != r.Head,
		a.late && a.Rules.Use(freshness, now) == httpcache.Validate:
		a.followed.End() // its object has been purged, or has aged while the body arrives
		return lookAgain
	case !r.Head.Variant.Matches(a.selectingHeader()):
		return wrongVariant
	case !a.Rules.Admits(freshness), freshness.SingleUse():
		return unsuitable
	case r.buffer != nil:
		r.Stream = c.readerOf(a.Query, r)
		if r.Stream == nil {
			return lookAgain
		}
	}
	r.Age, r.Collapsed = freshness.Age(now), r.Source == exchange.FromOrigin
	return answered
}

func (a *attempt) kindOfMiss(now time.Time) exchange.Miss {
	switch {
	case a.stored != nil && a.stored.Freshness.Fresh(now):
		return exchange.RequestMiss
	case a.stored != nil:
		return exchange.StaleMiss
	case a.otherVariant != nil:
		return exchange.VaryMiss
	}
	return exchange.URIMiss
}

// farIntoBody reports whether reaching the client's ranges would waste much of a streamed result.
func (a *attempt) farIntoBody(now time.Time) bool {
	r := &a.result
	_, spans := a.Ranges(&r.Response.Response, now)
	if r.Stream == nil || spans == nil || r.Source.IsHit() {
		return false
	}
	var wanted int64
	for _, span := range spans {
		wanted += span.Len()
	}
	skipped := spans[len(spans)-1].End - wanted
	if r.Shareable() {
		return skipped > maxStoredSkip && r.OriginStatus == http.StatusOK && r.Header.HasElement("Accept-Ranges", "bytes")
	}
	return skipped > maxSkip
}
