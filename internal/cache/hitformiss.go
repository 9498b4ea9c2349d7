package cache

import (
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/internal/base/recent"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

const (
	hitForMissLifetime = 2 * time.Minute
	hitForMissSize     = 8192
)

// hitForMiss remembers the names whose last response could not be shared, so that requests for
// them do not queue behind one another to learn that again. A shareable response clears the
// marker, and a marker that is lost costs one wait.
type hitForMiss struct {
	markers *recent.Table[hitForMissKey, marker]
}

// hitForMissKey keeps clients with cookies or credentials apart from those without.
type hitForMissKey struct {
	name     uint64
	identity message.Present
}

// marker is how to fetch a name, and why. The zero value is that of a name with no marker.
type marker struct {
	mode    fetchMode
	reason  httpcache.UncacheableReason
	changes changes
}

// changes is what is known of asking for a whole object in place of the part that a client wants.
type changes uint8

const (
	untried changes = iota
	allowed         // the answer for a part has shown the whole to be shareable
	refused         // the origin has refused it
)

func newHitForMiss() hitForMiss {
	return hitForMiss{recent.New[hitForMissKey, marker](hitForMissSize, hitForMissLifetime)}
}

func hitForMissKeyOf(name naming.Name, identity message.Present) hitForMissKey {
	return hitForMissKey{xxhash.Sum64String(string(name)), identity}
}

func (q *Query) hitForMissKey() hitForMissKey {
	return hitForMissKeyOf(q.bareName(), q.Rules.Identity())
}

func (h hitForMiss) get(q *Query, now time.Time) marker { return h.markers.Get(q.hitForMissKey(), now) }

func (h hitForMiss) set(key hitForMissKey, mode fetchMode, reason httpcache.UncacheableReason, now time.Time) {
	m := h.markers.Get(key, now)
	if m.changes == allowed && mode == pass {
		m.changes = untried
	}
	m.mode, m.reason = mode, reason
	if m == (marker{}) {
		h.markers.Delete(key)
	} else {
		h.markers.Set(key, m, now)
	}
}

// noteChanges records whether the origin accepts a request for the whole object. It never replaces
// refused by allowed, so a refusal lasts until the marker expires.
func (h hitForMiss) noteChanges(q *Query, known changes, now time.Time) {
	if m := h.get(q, now); m.changes < known {
		m.changes = known
		h.markers.Set(q.hitForMissKey(), m, now)
	}
}

// record updates the marker of a name from a response that was fetched in the given mode.
func (h hitForMiss) record(q *Query, mode fetchMode, r *exchange.Response, now time.Time) {
	switch key := q.hitForMissKey(); {
	case r.Shareable() && r.Head.Freshness.SingleUse():
		h.set(key, noCollapse, httpcache.Storable, now)
	case r.Shareable():
		h.set(key, collapse, httpcache.Storable, now)
	case r.Uncacheable == httpcache.TooLarge && h.get(q, now).reason == httpcache.TooLarge:
		// The marker itself kept the body from being tried, whole or in segments. It must expire.
	case !r.DescribesResource():
		// Only the reason is kept, since an origin in trouble is in no state for a stampede.
		h.set(key, h.get(q, now).mode, r.Uncacheable, now)
	case mode == pass && (r.Uncacheable == httpcache.Status || r.Uncacheable == httpcache.Method):
		// The response is about the client's own conditions, range or HEAD.
		if r.WholeIsShareable && q.Rules.Present.Any(message.Authorization) {
			h.noteChanges(q, allowed, now)
		}
	default:
		h.set(key, pass, r.Uncacheable, now)
	}
}

// recordFromPeer marks a name hit-for-miss when a peer has found its response unshareable.
func (h hitForMiss) recordFromPeer(q *Query, r *result, now time.Time) {
	if r.retry == retryUnshareable && r.DescribesResource() {
		h.set(q.hitForMissKey(), pass, r.Uncacheable, now)
	}
}

// UncacheableReason returns why a recent response for a resource was not stored, or Storable.
func (c *Cache) UncacheableReason(resource naming.Name) httpcache.UncacheableReason {
	now := c.opts.Now()
	for _, r := range c.opts.Routes.All() {
		for _, name := range r.NamesOf(resource) {
			for _, identity := range []message.Present{0, message.Cookie, message.Authorization, message.Cookie | message.Authorization} {
				if reason := c.hitForMiss.markers.Get(hitForMissKeyOf(name, identity), now).reason; reason != httpcache.Storable {
					return reason
				}
			}
		}
	}
	return httpcache.Storable
}
