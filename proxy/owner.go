package proxy

import (
	"context"
	"errors"
	"net/http"

	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// answerGet serves a peer's request for an object.
func (n *Node) answerGet(ctx context.Context, call peer.Call) (peer.Message, error) {
	g, err := decodeGet(call.Payload)
	if err != nil {
		return peer.Message{}, err
	}
	n.counters.peerRequests.Inc()
	req := message.Request{Method: http.MethodGet, Scheme: g.scheme, Host: g.host, Target: g.target, Header: g.header}
	q := &query{
		Request:  req,
		upstream: &req,
		far:      g.far,
		client:   remote{ctx, call.Interim},
		rules:    httpcache.ParseRequest(g.header),
		search:   search{asker: g.asker, fromPeer: true, final: true, avoid: g.avoid, interest: g.interest},
	}
	r := n.routes.Load().find(func(r *route) bool { return r.id == g.route })
	if r != nil && !q.follow(r, g.host) {
		return peer.Message{}, errors.New("the request has no valid URL")
	}
	q.narrow(g.segment)

	// Whatever is found from here on has survived at least these purges.
	var result reply
	if mark := n.purges.Mark(); mark.Digest != g.purges {
		result.differs, result.purges = true, mark.Vector
	}
	switch {
	case r == nil:
		result.detour = peerFailed
	case g.asker == byProbe && (g.interest.From == "" || g.interest.Target == n.ownSite()):
		result.answer = n.answerProbe(q)
	default:
		result.outcome = outcomeForPeer(n.resolve(q))
	}

	now := n.now()
	if result.head != nil {
		n.loans.lend(q.key, now)
	}
	if g.interest.From != "" {
		n.router.Served(g.interest, result.shareable())
	}
	if result.unchanged = result.shareable() && g.has != "" && g.has == bodyTag(result.head, result.Length); result.unchanged {
		result.Close()
	}
	if !result.hasResponse() {
		return peer.Message{Payload: result.encode(now)}, nil
	}
	return peer.Message{Payload: result.encode(now), Bytes: result.Bytes, Stream: result.Stream}, nil
}

// answerProbe looks in the content store and nowhere else.
func (n *Node) answerProbe(q *query) answer {
	now := n.now()
	held, _ := n.lookUp(q, now)
	if use := q.use(held, now); use != httpcache.Validate {
		if a, readable := n.serveStored(q, held, use, now); readable {
			return a
		}
	}
	return notCached.answer()
}

// outcomeForPeer tells the asker what to do about the failures that it can mend.
func outcomeForPeer(a answer) outcome {
	result := outcome{answer: a}
	if a.source != fromProxy {
		return result
	}
	switch a.fault {
	case noFault:
		result.detour = notShareable
	case originUnreachable:
		result.detour = fetchHere
	case cancelled, internalError:
		result.detour = peerFailed
	default:
	}
	return result
}
