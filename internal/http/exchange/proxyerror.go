package exchange

import (
	"errors"
	"net/http"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// ProxyError is a reason for which Cairn answers a request with an error of its own.
// The values are sent between peers: add new ones at the end.
type ProxyError uint8

// The errors, which describe puts into words.
const (
	NoError ProxyError = iota
	OriginUnreachable
	OriginTimeout
	OriginBroken
	NotCached
	TooManyWaiters
	Cancelled
	InternalError

	BadRequest
	RequestTimeout
	TargetTooLong
	HeaderTooLarge
	UploadTooLarge
	NotAProxy
	Loop
	TooManyConnections
	PurgeForbidden
	PurgeUnclear
	NoRoute
	ObjectChanged
	SegmentWithheld
	VersionNotSupported
	OriginBusy
	RateLimited
	IncludeFailed
)

type description struct {
	status      int
	token, text string
}

func (e ProxyError) describe() description {
	switch e {
	case OriginUnreachable:
		return description{http.StatusBadGateway, "origin-unreachable", "cannot connect to the origin"}
	case OriginTimeout:
		return description{http.StatusGatewayTimeout, "origin-timeout", "the origin took too long to answer"}
	case OriginBroken:
		return description{http.StatusBadGateway, "origin-broken", "the origin gave no valid response"}
	case ObjectChanged:
		return description{http.StatusBadGateway, "object-changed", "the object has changed at the origin since its first part was fetched"}
	case SegmentWithheld:
		return description{http.StatusBadGateway, "segment-withheld", "the origin does not give this client the same object as others"}
	case OriginBusy:
		return description{http.StatusServiceUnavailable, "max-origin-requests", "too many requests are waiting for the origin"}
	case RateLimited:
		return description{http.StatusTooManyRequests, "rate-limit", "this client has sent too many requests"}
	case IncludeFailed:
		return description{http.StatusBadGateway, "esi", "the page could not be assembled from its fragments"}
	case NotCached:
		return description{http.StatusGatewayTimeout, "only-if-cached", "not in the cache, and the request says only-if-cached"}
	case TooManyWaiters:
		return description{http.StatusServiceUnavailable, "max-waiters", "too many requests are waiting for this URL"}
	case Cancelled:
		return description{http.StatusServiceUnavailable, "cancelled", "the client has gone, or the node is stopping"}
	case BadRequest:
		return description{http.StatusBadRequest, "bad-request", "the request is malformed or cut short"}
	case VersionNotSupported:
		return description{http.StatusHTTPVersionNotSupported, "http-version", "this port speaks HTTP/1.x; HTTP/2 needs TLS, or --h2c"}
	case RequestTimeout:
		return description{http.StatusRequestTimeout, "request-timeout", "the request took too long to arrive"}
	case TargetTooLong:
		return description{http.StatusRequestURITooLong, "max-target-size", "the path and query are over the limit"}
	case HeaderTooLarge:
		return description{http.StatusRequestHeaderFieldsTooLarge, "max-header-size", "the request's header is over the limit"}
	case UploadTooLarge:
		return description{http.StatusRequestEntityTooLarge, "max-upload-size", "the request's body is over the limit"}
	case NotAProxy:
		return description{http.StatusNotImplemented, "connect", "this is a reverse proxy, and opens no tunnels"}
	case Loop:
		return description{http.StatusLoopDetected, "loop", "the request has been here before: the origin leads back to this cache"}
	case TooManyConnections:
		return description{http.StatusServiceUnavailable, "max-connections", "too many connections are open"}
	case NoRoute:
		return description{http.StatusNotFound, "no-route", "no route takes this host and path"}
	case PurgeForbidden:
		return description{http.StatusForbidden, "purge-forbidden", "this client is not among --purge-from, or is a web page, or is behind a proxy that is not trusted"}
	case PurgeUnclear:
		return description{http.StatusBadRequest, "purge-unclear", "nothing was purged"}
	default:
		return description{http.StatusInternalServerError, "internal-error", "something went wrong within the cache"}
	}
}

// Token returns the name of e in Cache-Status.
func (e ProxyError) Token() string { return e.describe().token }

// Err returns e as an error, for a body that fails after its header was sent.
func (e ProxyError) Err() error { return errors.New(e.describe().text) }

// Response returns the error page. It repeats nothing of the request.
func (e ProxyError) Response() Response { return e.page("") }

// Explained returns the error page, with a cause that may quote the request.
func (e ProxyError) Explained(cause error) Response {
	r := e.page(": " + cause.Error())
	r.Header += message.Line("X-Content-Type-Options", "nosniff")
	return r
}

func (e ProxyError) page(more string) Response {
	d := e.describe()
	body := []byte("cairn: " + d.text + more + "\n")
	header := message.Line("Content-Type", "text/plain; charset=utf-8") + message.Line("Cache-Control", "no-store")
	if d.status == http.StatusServiceUnavailable {
		header += message.Line("Retry-After", "1")
	}
	return Response{
		Response:    message.Response{Status: d.status, Header: header, Length: int64(len(body)), Bytes: body},
		CacheStatus: CacheStatus{ProxyError: e},
	}
}

// BlamesOrigin reports whether the origin gave no usable response.
func (e ProxyError) BlamesOrigin() bool {
	return e == OriginUnreachable || e == OriginTimeout || e == OriginBroken || e == OriginBusy
}
