package httpcache

import (
	"net/http"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// Request is what the rules need to know of a request.
type Request struct {
	Present message.Present
	TTL     TTL    // of its route
	Target  string // as the origin is sent it; only CheckCacheable needs it
	control directives
}

// ParseRequest reads the header of a request. It does not allocate.
func ParseRequest(h message.Header) Request {
	r := Request{Present: h.Scan()}
	switch {
	case r.Present.Any(message.CacheControl):
		r.control = parseCacheControl(h)
	case r.Present.Any(message.Pragma):
		r.control.noCache = h.HasElement("Pragma", "no-cache")
	}
	return r
}

// Bypass returns why req must go straight to the origin, or Storable if the
// cache may answer it.
func (r *Request) Bypass(req *message.Request) UncacheableReason {
	switch {
	case req.Method != http.MethodGet && req.Method != http.MethodHead:
		return Method
	case req.Body != nil:
		return RequestBody
	case r.Present.Any(message.Upgrade) && UpgradeOf(req.Header) != "":
		return Upgrade
	case r.Present.Any(message.Authorization) && message.AuthenticatesConnection(req.Header.Get("Authorization")):
		return Authorization
	case r.control.noStore:
		return RequestNoStore
	case r.Present.Any(message.Precondition):
		return Precondition
	}
	return Storable
}

// UpgradeOf returns the protocols that a request asks to switch to. An offer of
// h2c is ignored: it would carry later requests past the cache unseen.
func UpgradeOf(h message.Header) string {
	if !h.HasElement("Connection", "upgrade") || h.HasElement("Upgrade", "h2c") {
		return ""
	}
	return h.Joined("Upgrade")
}

// OnlyIfCached reports whether the client would rather have a 504 than a fetch.
func (r *Request) OnlyIfCached() bool { return r.control.onlyIfCached }

// WantsValidation reports whether only a response that the origin gives after
// this request will do.
func (r *Request) WantsValidation() bool {
	return r.control.noCache || (r.control.maxAge.set && r.control.maxAge.Duration == 0)
}

// Identity returns the fields by which the origin may know the client.
func (r *Request) Identity() message.Present {
	return r.Present & (message.Authorization | message.Cookie)
}

// Credentials returns a digest of a request's credentials and cookies, or 0 if it has none.
func Credentials(request message.Header) uint64 {
	if fields := request.Only("Authorization", "Cookie"); fields != "" {
		return xxhash.Sum64String(string(fields)) | 1
	}
	return 0
}

// Admits reports whether this client belongs to the audience of a response.
func (r *Request) Admits(f *Freshness) bool {
	switch f.Audience {
	case Anonymous:
		return r.Identity() == 0
	case Unauthorized:
		return !r.Present.Any(message.Authorization)
	default:
		return true
	}
}

// Use is what may be done with a stored response.
type Use uint8

// The uses of a stored response.
const (
	Validate        Use = iota // ask upstream first
	Serve                      // serve it as it is
	ServeAndRefresh            // serve it, and ask upstream meanwhile
)

// Use decides what to do with a stored response that matches the request.
func (r *Request) Use(f *Freshness, now time.Time) Use {
	age := f.Age(now)
	left := f.Lifetime - age
	switch c := &r.control; {
	case r.WantsValidation(),
		c.maxAge.set && age > c.maxAge.Duration,
		c.minFresh.set && left < c.minFresh.Duration:
		return Validate
	case left > 0:
		return Serve
	case c.maxStale.set && -left > c.maxStale.Duration:
		return Validate
	case -left < f.WhileRevalidate && (!c.maxAge.set || c.maxStale.set):
		return ServeAndRefresh
	case c.maxStale.set && f.MayGoStale:
		return Serve
	}
	return Validate
}

// UseOnError reports whether a stored response may stand in for an error. grace is how stale it may
// be even without stale-if-error (RFC 9111, 4.2.4).
func (r *Request) UseOnError(f *Freshness, now time.Time, grace time.Duration) bool {
	window := f.IfError
	if f.MayGoStale {
		window = max(window, grace, r.control.staleIfError.Duration)
	}
	if r.control.noCache && !r.control.staleIfError.set {
		return false
	}
	return f.Age(now) < f.Lifetime+window
}

// IsError reports whether stale-if-error applies to a status (RFC 5861, 4).
func IsError(status int) bool {
	return status == http.StatusInternalServerError ||
		(status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout)
}

// IsSafe reports whether a method leaves the origin's state as it is.
func IsSafe(method string) bool {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, "QUERY", "PROPFIND", "REPORT", "SEARCH":
		return true
	}
	return false
}
