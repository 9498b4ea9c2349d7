package cache

import (
	"net/http"

	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// To fetch an object that others can share, the cache changes a request: it makes HEAD a GET, drops
// the range and the conditions, and chooses the coding. An origin may refuse that, as
// when the request is signed. This file decides when the request goes as it came instead.

// asksForPart reports whether the client wants other than the whole object.
func (q *Query) asksForPart() bool {
	return q.Method == http.MethodHead || q.Rules.Present.Any(message.Range|message.Conditional)
}

// mustSendVerbatim reports whether a request for part of an object must not be turned into one for
// the whole: the origin has refused that before, or the request may be signed.
func (a *attempt) mustSendVerbatim(m marker) bool {
	switch {
	case a.fromPeer || a.asker != byClient || a.segment != nil || !a.asksForPart():
		return false
	case m.changes == refused:
		return true
	}
	knownShareable := a.stored != nil || m.changes == allowed
	return a.Rules.Present.Any(message.Authorization) && !knownShareable
}

// isRefusalOfChange reports whether an error may be due to how the cache has changed the request.
func (a *attempt) isRefusalOfChange(r *exchange.Response) bool {
	if r.Status < http.StatusBadRequest || r.Source == exchange.FromProxy || a.mode == pass || a.fromPeer || a.asker != byClient || a.segment != nil {
		return false
	}
	switch r.Status {
	case http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return false // these are about the origin, which is better left alone
	case http.StatusNotFound, http.StatusGone, http.StatusInternalServerError:
		if r.Head != nil || a.stored != nil {
			return false
		}
		return a.Method == http.MethodHead || a.Rules.Present.Any(message.Range)
	case http.StatusUnauthorized, http.StatusForbidden, http.StatusUnavailableForLegalReasons:
		return a.asksForPart() || (a.Rules.Present.Any(message.Authorization) && a.choosesCoding())
	}
	return a.asksForPart() || a.choosesCoding()
}

// choosesCoding reports whether the origin is asked for other codings than the client has.
func (q *Query) choosesCoding() bool { return q.Route.Compress && q.Header.Has("Accept-Encoding") }

// verbatim returns the upstream request with the codings that the client accepts.
func (q *Query) verbatim() *message.Request {
	if !q.choosesCoding() {
		return q.upstream
	}
	req := *q.upstream
	req.Header = req.Header.Set("Accept-Encoding", q.Header.Joined("Accept-Encoding"))
	return &req
}
