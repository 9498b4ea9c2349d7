package proxy

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/httpcache"
	"github.com/cairnproxy/cairn/internal/peer"
)

// probeTimeout bounds a probe of a peer that is alive but slow to answer.
const probeTimeout = time.Second

// askOwner hands a query to the node that owns its name.
func (n *Node) askOwner(ctx context.Context, q *query, owner string) outcome {
	// The owner may have to wait for another's fetch, and then make its own.
	patience := 2*(n.cfg.ConnectTimeout+n.cfg.OriginTimeout) + 2*probeTimeout
	result, err := n.get(ctx, q, owner, q.asker, patience)
	switch {
	case err != nil && ctx.Err() != nil:
		return outcome{answer: cancelled.answer()}
	case err != nil:
		n.logger.Debug("the owner failed", "peer", owner, "cause", err)
		result = outcome{detour: peerFailed}
	case result.detour == notShareable && result.refusal != httpcache.OriginError:
		n.marks.set(q.mark(), direct, result.refusal, n.now())
	case result.source == fromStore || result.source == fromHotCopy:
		result.source = fromOwner
	}
	result.peer = cmp.Or(result.peer, owner)
	return result
}

// explore probes the peers that are said to hold the object. A false or outdated
// word costs one probe.
func (n *Node) explore(ctx context.Context, q *query) (answer, bool) {
	if q.rules.WantsValidation() {
		return answer{}, false
	}
	for _, holder := range n.strategy.Explore(n.fleet, n.interest(q)) {
		result, err := n.get(ctx, q, holder.Node, byProbe, probeTimeout)
		if err != nil || !result.shareable() {
			result.Close()
			n.fleet.Missed(q.key, holder)
			continue
		}
		result.source, result.peer = fromSummary, holder.Node
		if holder.By == cooperation.ByHint {
			result.source = fromHint
		}
		return result.answer, true
	}
	return answer{}, false
}

var (
	errNoMember   = errors.New("it is no longer a member")
	errWrongReply = errors.New("its reply does not fit the request")
)

// get asks a peer for the query's object. patience is for the head of the reply.
func (n *Node) get(ctx context.Context, q *query, from string, as asker, patience time.Duration) (outcome, error) {
	member, known := n.fleet.Member(from)
	if !known {
		return outcome{}, errNoMember
	}
	whole := *q.upstream
	whole.Method, whole.Header = http.MethodGet, httpcache.Unconditional(whole.Header)
	request := get{q.route.id, whole.Scheme, whole.Host, whole.Target, whole.Header, as, n.interest(q).Avoid}

	call, cancel := context.WithCancel(ctx) // ends with ctx, which the leader always cancels
	timer := time.AfterFunc(patience, cancel)
	reply, err := n.peers.Call(call, targetOf(member), peer.OpGet, peer.Message{Payload: request.encode()}, q.client.Interim)
	timer.Stop()
	if err != nil {
		return outcome{}, err
	}

	result, err := decodeReply(reply.Payload, n.now())
	answered := result.detour == noDetour && result.source != fromProxy
	if err == nil && answered {
		if (result.head != nil && result.head.Name != q.name) || (reply.Stream == nil && result.Length > 0) {
			err = errWrongReply
		}
	}
	result.Stream = reply.Stream
	if err != nil || (!answered && reply.Stream != nil) {
		result.Close()
		return outcome{}, cmp.Or(err, errWrongReply)
	}
	return result, nil
}
