package proxy

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/store"
)

// probeTimeout bounds a probe of a peer that is alive but slow to answer.
const probeTimeout = time.Second

// askOwner hands a query to the node that owns its name.
func (n *Node) askOwner(ctx context.Context, q *query, owner string) outcome {
	result, err := n.get(ctx, q, owner, errand{asker: q.asker})
	switch {
	case err != nil && ctx.Err() != nil:
		return outcome{answer: cancelled.answer()}
	case errors.Is(err, errPurged) && q.rounds < maxRounds:
		return outcome{detour: lookAgain} // it has heard now
	case err != nil:
		n.counters.peerFailures.Inc()
		n.logger.Debug("the owner failed", "peer", owner, "cause", err)
		result = outcome{detour: peerFailed}
	case result.source.isLocal():
		result.source = fromOwner
	}
	n.noteUnshareable(q, &result)
	result.peer = cmp.Or(result.peer, owner)
	return result
}

// noteUnshareable takes a peer's word that requests for a name had better not wait for each other.
func (n *Node) noteUnshareable(q *query, result *outcome) {
	if result.detour == notShareable && result.telling() {
		n.marks.set(q.mark(), direct, result.refusal, n.now())
	}
}

// explore probes the peers that are said to hold the object. A false or outdated
// word costs one probe.
func (n *Node) explore(ctx context.Context, q *query) (answer, bool) {
	if q.rules.WantsValidation() {
		return answer{}, false
	}
	for _, holder := range n.placement.Explore(n.fleet, n.want(q)) {
		result, err := n.get(ctx, q, holder.Node, errand{asker: byProbe})
		if !n.counters.probed(evidence(holder.By-cooperation.BySummary), err == nil && result.shareable()) {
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
	errPurged     = errors.New("it had not yet heard that the object is purged")
)

// errand is what a get has beside the query's request.
type errand struct {
	asker    asker
	interest strategy.Interest // if it goes to another site
	held     *store.Object     // whose body need not be sent again
}

func (n *Node) probePatience() time.Duration { return probeTimeout + n.cfg.PeerTimeout }

// patience returns how long the head of a reply may take.
func (n *Node) patience(q *query, as asker) time.Duration {
	if as == byProbe {
		return n.probePatience()
	}
	// The peer may have to wait for another's fetch, and then make its own.
	return 2*(q.route.rules.ConnectTimeout*time.Duration(len(q.route.addresses))+q.route.rules.OriginTimeout) + 2*probeTimeout
}

// get asks a peer for the query's object.
func (n *Node) get(ctx context.Context, q *query, from string, e errand) (outcome, error) {
	member, known := n.fleet.Member(from)
	if !known {
		return outcome{}, errNoMember
	}
	whole := q.whole()
	request := get{
		route: q.route.id, scheme: whole.Scheme, host: whole.Host, target: whole.Target, header: whole.Header,
		asker: e.asker, avoid: n.want(q).Avoid, purges: q.purges.Digest, interest: e.interest, segment: q.segment, far: q.far,
	}
	if e.held != nil {
		request.has = bodyTag(&e.held.Head, e.held.Length())
	}

	call, cancel := context.WithCancel(ctx) // ends with ctx, which the leader always cancels
	n.counters.peerGets.Inc()
	timer := time.AfterFunc(n.patience(q, e.asker), cancel)
	sent, err := n.peers.Call(call, targetOf(member), peer.OpGet, peer.Message{Payload: request.encode()}, q.client.Interim)
	timer.Stop()
	if err != nil {
		return outcome{}, err
	}

	result, err := decodeReply(sent.Payload, n.now())
	result.Stream = sent.Stream
	if err != nil || !result.fits(q) || (result.unchanged && request.has == "") {
		result.Close()
		return outcome{}, cmp.Or(err, errWrongReply)
	}

	if result.head != nil {
		result.head.Since = q.purges.Generation
		if result.differs {
			result.head.Since = min(result.head.Since, n.purges.KnownTo(result.purges))
		}
		if result.head.Since < q.purges.Generation && n.store.Vet(result.head) != result.head {
			result.Close()
			n.syncPurges(ctx, member, n.purges.Hello())
			return outcome{}, errPurged
		}
	}
	if result.unchanged && e.held != nil {
		own, readable := n.store.Open(e.held)
		if e.held = nil; !readable {
			return n.get(ctx, q, from, e)
		}
		result.Bytes, result.Stream = own.Bytes, own.Stream
		return result.outcome, nil
	}
	if result.Stream != nil {
		result.Stream = metered{result.Stream, n.counters.peerBytes}
	}
	if result.Stream != nil && result.refusal != httpcache.EventStream && q.segment == nil { // a segment is simply asked for again
		result.Stream = n.resumable(ctx, q, result.Response, func(err error) bool {
			_, reported := errors.AsType[peer.RemoteError](err)
			return !reported // what a healthy peer reports is the origin's failure, and final
		})
	}
	return result.outcome, nil
}

func (o *reply) fits(q *query) bool {
	if !o.hasResponse() {
		return o.Stream == nil
	}
	return (o.head == nil || o.head.Name == q.name) && (o.Stream != nil || o.Length <= 0 || o.unchanged)
}
