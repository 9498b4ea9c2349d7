package cache

import (
	"net/http"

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
	case credentials == 0 && denied && stored.Authorized:
		// The origin has always wanted credentials.
	case credentials == 0, stale && credentials == stored.Credentials, stored.Variant.OnCredentials():
		c.opts.Store.Remove(stored)
	case denied && !stale, a.asker != byRefresh && status < http.StatusMultipleChoices:
	case a.asker == byRefresh || stored.BeginRefresh(c.opts.Now()):
		without := []string{"Authorization"}
		if a.Rules.Present.Any(message.Cookie) { // or else any cookies are part of the name
			without = append(without, "Cookie")
		}
		c.refresh(a.Query, stored, a.final, without...)
	}
}

// supersedes reports whether a status says what a resource is now. asItCame says that it answers
// the client's own method, range and conditions.
func supersedes(status int, asItCame bool) bool {
	switch status {
	case 0, http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable:
		return false
	case http.StatusBadRequest, http.StatusRequestURITooLong, http.StatusRequestHeaderFieldsTooLarge, http.StatusNotAcceptable:
		return false // any client could draw these for itself, and so empty the cache
	}
	if asItCame && (status < http.StatusMultipleChoices || status == http.StatusNotModified) {
		return false
	}
	return status < http.StatusInternalServerError
}
