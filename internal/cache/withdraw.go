package cache

import (
	"net/http"
	"slices"

	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// withdraw ends the stored object if the origin's answer to a request for it, which cannot take its
// place, would apply to all its clients. If the answer may be one client's own, the origin is asked
// again without credentials.
func (c *Cache) withdraw(a *attempt, r *exchange.Response) {
	stored, status := a.stored, r.OriginStatus
	if stored == nil || r.Shareable() || r.Uncacheable == httpcache.NoRoom || !supersedes(status, a.mode == pass) {
		return
	}
	denied := status == http.StatusUnauthorized || status == http.StatusForbidden
	stale := !stored.Freshness.Fresh(c.opts.Now())
	switch credentials := a.credentials(); {
	case isAboutRequest(status), credentials == 0 && denied && stored.Authorized:
		// Any client could draw these. The copy stays, to be revalidated by the next.
		if stale {
			stored.ForbidStale()
		}
	case credentials == 0 && (stale || !denied || a.asker == byRefresh),
		stale && credentials == stored.Credentials, credentials != 0 && stored.Variant.OnCredentials():
		c.opts.Store.Remove(stored)
	case credentials != 0 && denied && !stale, a.asker != byRefresh && status < http.StatusMultipleChoices:
	case a.asker == byRefresh || stored.BeginRefresh(c.opts.Now()):
		c.refresh(a.Query, stored, a.final, a.asNobody)
	}
}

// asNobody makes a header that of a reload by a client whom the origin has no reason to single out.
func (q *Query) asNobody(h message.Header) message.Header {
	if q.Rules.Present.Any(message.Cookie) { // or else any cookies are part of the name
		h = h.Without("Cookie")
	}
	return h.Without("Authorization", "Referer", "X-Forwarded-For", "Forwarded").Set("User-Agent", "cairn") + message.Line("Cache-Control", "no-cache")
}

// supersedes reports whether a status may say what a resource is now. asItCame says that it answers
// the client's own method, range and conditions.
func supersedes(status int, asItCame bool) bool {
	switch status {
	case 0, http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable:
		return false
	}
	if asItCame && (status < http.StatusMultipleChoices || status == http.StatusNotModified) {
		return false
	}
	return status < http.StatusInternalServerError
}

func isAboutRequest(status int) bool {
	return slices.Contains([]int{http.StatusBadRequest, http.StatusNotAcceptable, http.StatusRequestURITooLong, http.StatusRequestHeaderFieldsTooLarge}, status)
}
