package cache

import (
	"context"
	"errors"
	"net/http"

	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/observe/tracing"
)

// ServeGet answers [peer.OpGet].
func (c *Cache) ServeGet(ctx context.Context, call peer.Call) (peer.Message, error) {
	request, err := decodeGetRequest(call.Payload)
	if err != nil {
		return peer.Message{}, err
	}
	c.opts.Counters.PeerGetsReceived.Inc()
	q := internalQuery(
		message.Request{Method: http.MethodGet, Scheme: request.scheme, Host: request.host, Target: request.target, Header: request.header},
		exchange.Detached(ctx, call.Interim),
	)
	q.fromPeer, q.asker, q.farRange, q.interest = true, request.asker, request.farRange, request.interest
	r := c.opts.Routes.ByID(request.route)
	if r != nil {
		r, err = r.OfPeer(request.rules, request.keyed)
		if err != nil {
			return peer.Message{}, err
		}
	}
	if r != nil && !q.ApplyRoute(r, request.host) {
		return peer.Message{}, errors.New("the request has no valid URL")
	}
	q.selectSegment(request.segment)
	span := c.opts.Tracer.Start(tracing.FromPeer, q.upstream)

	// Whatever is found from here on has survived at least these purges.
	var reply getReply
	if state := c.opts.Purges.State(); state.Digest != request.purges {
		reply.logDiffers, reply.purges = true, state.Vector
	}
	switch {
	case r == nil:
		reply.retry = retryOwnerFailed
	case q.asker == byProbe && (q.interest.From == "" || q.interest.Target == c.opts.Cluster.Site()):
		reply.result = c.serveProbe(q, request.orStale)
	default:
		reply.result = forPeer(c.get(q, search{final: true, avoid: request.avoid}))
	}

	if r != nil {
		reply.origin = r.OriginDigest
	}
	// The asker may now keep a copy, so it must hear of invalidations. That holds after a failure too:
	// it may then fetch the object itself, and its summary would show that too late.
	if reply.Head != nil || (q.asker != byProbe && (!reply.hasResponse() || reply.Status >= http.StatusBadRequest)) {
		switch {
		case r != nil:
			c.opts.Purger.Lease(q.Key)
		case request.key != 0:
			c.opts.Purger.Lease(request.key)
		default:
			c.opts.Purger.LeaseURL(request.scheme, request.host, request.target)
		}
	}
	if q.interest.From != "" {
		c.opts.Router.Served(q.interest, reply.Shareable())
	}
	if reply.Shareable() && request.has != "" && request.has == bodyTag(reply.Head, reply.Length) {
		reply.unchanged = true
		reply.Close()
	}
	span.End(&reply.Response.Response, nil)
	answer := peer.Message{Payload: reply.encode(c.opts.Now())}
	if reply.hasResponse() {
		answer.Bytes, answer.Stream = reply.Bytes, reply.Stream
	}
	return answer, nil
}

// serveProbe looks in the store and nowhere else.
func (c *Cache) serveProbe(q *Query, orStale bool) result {
	a := attempt{Query: q, search: search{final: true}, now: c.opts.Now()}
	if c.serveStored(&a) {
		return a.result
	}
	if o := a.stored; orStale && o != nil && !o.Freshness.Fresh(a.now) && !o.Hot() && !o.IsStaleForbidden() && !o.Unusable(a.now, q.Route.StaleGrace) {
		if response, readable := exchange.Stored(c.opts.Store, o, a.now); readable {
			return result{Response: response}
		}
	}
	return failure(exchange.NotCached)
}

// forPeer turns the failures that the asker can get around into reasons to retry.
func forPeer(response exchange.Response) result {
	r := result{Response: response}
	if r.Source != exchange.FromProxy {
		return r
	}
	switch r.ProxyError {
	case exchange.NoError:
		r.retry = retryUnshareable
	case exchange.OriginUnreachable:
		r.retry = retryOwnerCutOff
	case exchange.Cancelled, exchange.InternalError:
		r.retry = retryOwnerFailed
	default:
	}
	return r
}
