package proxy

import (
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/internal/base/recent"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

const (
	markLifetime = 2 * time.Minute
	maxMarks     = 8192
)

// marks remembers the names whose last response could not be shared, so that
// requests for them do not queue behind one another to learn that again. A
// response that can be shared wipes the mark, and a lost mark costs one wait.
type marks struct{ *recent.Table[markKey, mark] }

// markKey keeps clients with cookies or credentials apart from those without.
type markKey struct {
	name     uint64
	identity message.Present
}

type mark struct {
	sharing sharing
	reason  httpcache.Reason
}

func newMarks() marks { return marks{recent.New[markKey, mark](maxMarks, markLifetime)} }

func markOf(name naming.Name, identity message.Present) markKey {
	return markKey{xxhash.Sum64String(string(name)), identity}
}

func (q *query) mark() markKey { return markOf(q.name, q.rules.Identity()) }

// sharing returns how the query should fetch, going by the last response.
func (m marks) sharing(q *query, now time.Time) sharing { return m.Get(q.mark(), now).sharing }

// tooLarge reports whether the last response outgrew the limit.
func (m marks) tooLarge(q *query, now time.Time) bool {
	return m.Get(q.mark(), now).reason == httpcache.TooLarge
}

func (m marks) set(key markKey, sharing sharing, reason httpcache.Reason, now time.Time) {
	if sharing == coalesced && reason == httpcache.Storable {
		m.Delete(key)
	} else {
		m.Set(key, mark{sharing, reason}, now)
	}
}

// note records what a response says about its name.
func (m marks) note(q *query, a *answer, now time.Time) {
	switch {
	case a.shareable() && a.head.Freshness.SingleUse():
		m.set(q.mark(), solo, httpcache.Storable, now)
	case a.shareable():
		m.set(q.mark(), coalesced, httpcache.Storable, now)
	case a.refusal == httpcache.TooLarge && m.tooLarge(q, now):
		// This mark kept the body from being tried, whole or in segments. So it must expire.
	case !a.telling(): // and an origin in trouble is in no state for a stampede
		m.set(q.mark(), m.sharing(q, now), a.refusal, now)
	case q.sharing == direct && (a.refusal == httpcache.Status || a.refusal == httpcache.Method):
		// It answers the client's own conditions, range or HEAD.
	default:
		m.set(q.mark(), direct, a.refusal, now)
	}
}
