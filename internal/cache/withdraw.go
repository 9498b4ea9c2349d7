package cache

import (
	"net/http"
	"slices"

	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// withdraw removes the stored object when the origin has answered with a response that cannot be
// stored, such as a 403 or a private page, and would give every client that answer. If the answer
// may be for this client only, the origin is asked again in the background, without credentials.
func (c *Cache) withdraw(a *attempt, r *exchange.Response) {
	stored, status := a.stored, r.OriginStatus
	if stored == nil || r.Shareable() || r.Uncacheable == httpcache.NoRoom || !supersedes(status, a.mode == pass) {
		return
	}
	denied := status == http.StatusUnauthorized || status == http.StatusForbidden
	stale := !stored.Freshness.Fresh(c.opts.Now())
	switch credentials := a.credentials(); {
	case isAboutRequest(status), credentials == 0 && denied && stored.Authorized:
		// Any client can provoke these statuses, so they must not remove the copy. A stale one is
		// not served again until it has been revalidated.
		if stale {
			c.opts.Store.ForbidStale(stored)
		}
	case credentials == 0 && (stale || !denied || a.asker == byRefresh),
		stale && credentials == stored.Credentials, credentials != 0 && stored.Variant.OnCredentials():
		c.opts.Store.Remove(stored)
	case credentials != 0 && denied && !stale, a.asker != byRefresh && status < http.StatusMultipleChoices:
		// The answer is about this client, and the copy stays.
	case a.asker == byRefresh || stored.BeginRefresh(c.opts.Now()):
		c.refresh(a.Query, stored, a.final, a.anonymize)
	}
}

// anonymize turns a header into that of a reload by an anonymous client.
func (q *Query) anonymize(h message.Header) message.Header {
	if q.Rules.Present.Any(message.Cookie) { // or else any cookies are part of the name
		h = h.Without("Cookie")
	}
	return h.Without("Authorization", "Referer", "X-Forwarded-For", "Forwarded").Set("User-Agent", "cairn") + message.Line("Cache-Control", "no-cache")
}

// supersedes reports whether a status can show that a stored response is out of date. verbatim says
// that the origin was sent the client's own method, range and conditions.
func supersedes(status int, verbatim bool) bool {
	switch status {
	case 0, http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable:
		return false
	}
	if verbatim && (status < http.StatusMultipleChoices || status == http.StatusNotModified) {
		return false
	}
	return status < http.StatusInternalServerError
}

func isAboutRequest(status int) bool {
	return slices.Contains([]int{http.StatusBadRequest, http.StatusNotAcceptable, http.StatusRequestURITooLong, http.StatusRequestHeaderFieldsTooLarge}, status)
}
