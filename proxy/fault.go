package proxy

import (
	"context"
	"errors"
	"net/http"
	"os"

	"github.com/cairnproxy/cairn/internal/cache/pending"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// fault is a reason for which Cairn answers a request with an error of its own.
// The values travel between peers: add new ones at the end.
type fault uint8

const (
	noFault fault = iota
	originUnreachable
	originTimeout
	originBroken
	notCached
	tooManyWaiters
	cancelled
	internalError

	badRequest
	requestTimeout
	targetTooLong
	headerTooLarge
	uploadTooLarge
	notAProxy
	loop
	tooManyConnections
	purgeForbidden
	purgeUnclear
	noRoute
	objectChanged
	segmentWithheld
)

type faultDescription struct {
	status      int
	token, text string
}

func (f fault) describe() faultDescription {
	switch f {
	case originUnreachable:
		return faultDescription{http.StatusBadGateway, "origin-unreachable", "cannot connect to the origin"}
	case originTimeout:
		return faultDescription{http.StatusGatewayTimeout, "origin-timeout", "the origin took too long to answer"}
	case originBroken:
		return faultDescription{http.StatusBadGateway, "origin-broken", "the origin gave no valid response"}
	case objectChanged:
		return faultDescription{http.StatusBadGateway, "object-changed", "the object has changed at the origin since its first part was fetched"}
	case segmentWithheld:
		return faultDescription{http.StatusBadGateway, "segment-withheld", "the origin does not give this client the same object as others"}
	case notCached:
		return faultDescription{http.StatusGatewayTimeout, "only-if-cached", "not in the cache, and the request says only-if-cached"}
	case tooManyWaiters:
		return faultDescription{http.StatusServiceUnavailable, "max-waiters", "too many requests are waiting for this URL"}
	case cancelled:
		return faultDescription{http.StatusServiceUnavailable, "cancelled", "the client has gone, or the node is stopping"}
	case badRequest:
		return faultDescription{http.StatusBadRequest, "bad-request", "the request is malformed or cut short"}
	case requestTimeout:
		return faultDescription{http.StatusRequestTimeout, "request-timeout", "the request took too long to arrive"}
	case targetTooLong:
		return faultDescription{http.StatusRequestURITooLong, "max-target-size", "the path and query are over the limit"}
	case headerTooLarge:
		return faultDescription{http.StatusRequestHeaderFieldsTooLarge, "max-header-size", "the request's header is over the limit"}
	case uploadTooLarge:
		return faultDescription{http.StatusRequestEntityTooLarge, "max-upload-size", "the request's body is over the limit"}
	case notAProxy:
		return faultDescription{http.StatusNotImplemented, "connect", "this is a reverse proxy, and opens no tunnels"}
	case loop:
		return faultDescription{http.StatusLoopDetected, "loop", "the request has been here before: the origin leads back to this cache"}
	case tooManyConnections:
		return faultDescription{http.StatusServiceUnavailable, "max-connections", "too many connections are open"}
	case noRoute:
		return faultDescription{http.StatusNotFound, "no-route", "no route takes this host and path"}
	case purgeForbidden:
		return faultDescription{http.StatusForbidden, "purge-forbidden", "this client is not among --purge-from, or is a web page, or is behind a proxy that is not trusted"}
	case purgeUnclear:
		return faultDescription{http.StatusBadRequest, "purge-unclear", "PURGE takes a URL, a prefix that ends in /*, or up to --max-tags tags"}
	default:
		return faultDescription{http.StatusInternalServerError, "internal-error", "something went wrong within the cache"}
	}
}

// answer returns the error page. It repeats nothing of the request.
func (f fault) answer() answer {
	d := f.describe()
	body := []byte("cairn: " + d.text + "\n")
	header := message.Line("Content-Type", "text/plain; charset=utf-8") + message.Line("Cache-Control", "no-store")
	if d.status == http.StatusServiceUnavailable {
		header += message.Line("Retry-After", "1")
	}
	return answer{
		Response: message.Response{Status: d.status, Header: header, Length: int64(len(body)), Bytes: body},
		report:   report{fault: f},
	}
}

// ofOrigin reports whether the origin is to blame.
func (f fault) ofOrigin() bool {
	return f == originUnreachable || f == originTimeout || f == originBroken
}

// faultOf returns the fault for a fetch, or a wait for one, that failed.
func faultOf(err error) fault {
	switch upload := errors.Is(err, origin.ErrUpload); {
	case errors.Is(err, errUploadTooLarge):
		return uploadTooLarge
	case upload && errors.Is(err, os.ErrDeadlineExceeded):
		return requestTimeout
	case upload:
		return badRequest
	case errors.Is(err, origin.ErrTimeout):
		return originTimeout
	case errors.Is(err, origin.ErrUnreachable):
		return originUnreachable
	case errors.Is(err, pending.ErrCrowded):
		return tooManyWaiters
	case errors.Is(err, context.Canceled):
		return cancelled
	}
	return originBroken
}
