package proxy

import (
	"context"
	"runtime/debug"
	"time"

	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/store"
)

// serve answers a client's request, whichever server it came through. The caller
// must close the answer.
func (n *Node) serve(q *query) (a answer) {
	defer func() {
		if cause := recover(); cause != nil {
			n.logPanic(cause)
			a = internalError.answer()
		}
		n.record(q, &a)
	}()
	if fault := n.admit(q); fault != noFault {
		a = fault.answer()
	} else if q.Method == methodPurge {
		a = n.servePurge(q)
	} else if reason := q.rules.Bypass(&q.Request); reason != httpcache.Storable {
		a = n.pass(q, reason)
	} else if q.bypassed {
		a = n.pass(q, httpcache.Bypassed)
	} else {
		a = n.resolve(q)
	}
	n.deliver(q, &a)
	if a.fault == objectChanged || a.fault == segmentWithheld { // and the client has had none of it
		a = n.pass(q, httpcache.Changed)
		n.deliver(q, &a)
	}
	return a
}

// resolve finds the whole object that a query names. It is the way of every
// cacheable request, from a client or a peer.
//
// It goes round again when an attempt teaches the query something instead of
// answering it: that a peer is down, or that the fetch it waited for was of
// another variant or for one client only.
func (n *Node) resolve(q *query) answer {
	for now := n.arrival(q); ; now = n.now() {
		// 1. The content store. A fresh hit takes no lock and allocates nothing.
		held, sibling := n.lookUp(q, now)
		if use := q.use(held, now); use != httpcache.Validate {
			if a, readable := n.serveStored(q, held, use, now); readable {
				return a
			}
			held, sibling = nil, nil
		}

		// 2. The pending table. Only the leader of a flight goes on.
		n.prepareFetch(q, held, sibling, now)
		owner := n.placement.Owner(n.fleet, n.want(q))
		if owner == "" && q.plain == nil && q.coding() != "" {
			return n.resolveEncoded(q)
		}
		flight, leading := n.join(q, owner)
		var result outcome
		if leading {
			result = n.lead(q, held, owner, flight)
		} else {
			result = n.follow(q, flight)
		}

		if a, ok := n.settle(q, held, sibling, &result); ok {
			return a
		}
	}
}

// fetch is what the leader of a flight does to get the object.
func (n *Node) fetch(ctx context.Context, q *query, held *store.Object, owner string) outcome {
	switch {
	case q.plain != nil:
		return outcome{answer: n.encode(q, held)}
	case q.sharing == direct:
		return outcome{answer: n.fetchOrigin(ctx, q, held)}
	case owner != "":
		// 3. The owner, which runs steps 1, 2, 4 and 5 for the whole site.
		return n.askOwner(ctx, q, owner)
	}
	// 4. Explore, once: a hint or a summary may know of a copy in this site.
	if a, found := n.explore(ctx, q); found {
		return outcome{answer: a}
	}
	// 5. Other sites, as the strategy says, and at last the origin.
	return n.travel(ctx, q, held)
}

// arrival returns the time, without reading the clock if the front end just has.
func (n *Node) arrival(q *query) time.Time {
	if n.realTime && q.upstream == nil {
		return q.began
	}
	return n.now()
}

func (n *Node) logPanic(cause any) {
	n.logger.Error("panic; one request is lost", "cause", cause, "stack", string(debug.Stack()))
}

// spawn runs f as the node's own work. A panic ends only f.
func (n *Node) spawn(f func(ctx context.Context)) bool {
	return n.tasks.Go(func(ctx context.Context) {
		defer func() {
			if cause := recover(); cause != nil {
				n.logPanic(cause)
			}
		}()
		f(ctx)
	})
}
