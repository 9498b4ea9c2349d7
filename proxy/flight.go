package proxy

import (
	"context"
	"time"

	"github.com/cairnproxy/cairn/internal/cache/pending"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/http/compress"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// flightKey says which queries can share a fetch. A peer's query never asks another
// owner, and one from another site joins only a flight of a lower rank, so no two nodes
// can wait on each other.
type flightKey struct {
	name    naming.Name
	variant string
	coding  compress.Coding // for a flight that compresses, or asks the owner to
	owner   string
	rank    int
	refresh bool // it asks another node for a fresh object, and will not take a stale one
}

type flight = pending.Flight[outcome]

// outcome is how a fetch ended, or at least began: the body may be on its way.
type outcome struct {
	answer
	// detour, if set, means that there is no answer yet, and says what to try.
	detour detour
	// buffer has the body of a shareable response that is still arriving.
	buffer *pending.Buffer
	// identity is by what the origin could know the leader.
	identity message.Present
	decision *strategy.Decision // set if the object has come from beyond this site
	flight   *flight            // set for those who followed it
	late     bool               // the follower came after the response had begun
}

// detour is why a query must go round again. The values travel between peers.
type detour uint8

const (
	noDetour     detour = iota
	lookAgain           // the content store has it by now
	peerFailed          // the peer is down, or lacks the route
	fetchHere           // the owner cannot reach the origin, though this node might
	notShareable        // the fetch was for one client; refusal says why
)

// prepareFetch readies a query that the content store could not answer.
func (n *Node) prepareFetch(q *query, held, sibling *store.Object, now time.Time) {
	n.prepare(q, true)
	if q.variant == "" && sibling != nil {
		q.variant = sibling.Variant.Group(q.selecting())
	}
	q.sharing = max(q.sharing, n.marks.sharing(q, now))
	if q.rules.WantsValidation() || (held != nil && held.Freshness.SingleUse()) || q.rounds >= maxRounds {
		q.sharing = max(q.sharing, solo)
	}
	if q.rules.OnlyIfCached() || q.asker == byProbe {
		q.sharing = solo // it may look throughout the fleet, but waits for no fetch
	}
}

// join enters the pending table, unless the query must fetch by itself.
func (n *Node) join(q *query, owner string) (f *flight, leading bool) {
	q.interest.Key = q.key
	ranked := q.interest // the query may go round again, as it came
	shares := n.router.Enqueue(n.graph(), &ranked)
	if q.rank = ranked.Rank; !shares || q.sharing != coalesced {
		return nil, true
	}
	asks := owner != "" || q.rank > 1
	return n.pending.Join(flightKey{q.name, q.variant, q.coding(), owner, q.rank, asks && q.asker == byRefresh})
}

// follow waits for a flight's leader.
func (n *Node) follow(q *query, f *flight) outcome {
	late := f.Resolved()
	result, err := f.Wait(q.client.Context())
	if err != nil {
		return outcome{answer: faultOf(err).answer()}
	}
	result.flight, result.late = f, late
	return result
}

// lead fetches for everyone on a flight, which may be nil. If the response can be
// kept, the fetch is the node's: it outlives the leader, and goes at its own pace.
// If not, it is the leader's alone, and ends when that client goes.
func (n *Node) lead(q *query, held *store.Object, owner string, f *flight) (result outcome) {
	ctx, cancel := n.loans.fetching(n.tasks.Context(), q.key)
	result.answer = internalError.answer() // what followers get if this panics
	filling := false
	defer func() {
		if !filling {
			f.End()
		}
		f.Resolve(result.forFollowers(q))
	}()

	// The last flight may have ended between the miss and the join.
	now := n.now()
	if again, _ := n.lookUp(q, now); f != nil && again != held && q.use(again, now) != httpcache.Validate {
		cancel()
		return outcome{detour: lookAgain}
	}

	untie := func() bool { return false }
	if f == nil {
		untie = context.AfterFunc(q.client.Sending(), cancel)
	}
	q.purges = n.purges.Mark()
	result = n.fetch(ctx, q, held, owner)
	untie()
	n.review(q, held, &result)

	to := n.keepingOf(q, owner, held, result.decision, now)
	if result.unkept {
		to = keeping{}
	}
	result.unkept = result.unkept || (to.how == keepNothing && q.sharing == direct)
	switch {
	case result.Stream == nil:
		defer cancel()
		if result.shareable() {
			n.keep(result.head, result.Bytes, to)
		}
		return result
	case result.shareable() && (to.how != keepNothing || f != nil || to.decision.OfferTo != ""):
		if filling = n.fill(q, to, f, &result, cancel); filling {
			return result
		}
	}
	untie = context.AfterFunc(q.client.Sending(), cancel)
	result.Stream = message.OnClose(result.Stream, func() {
		untie()
		cancel()
	})
	return result
}

// review draws the lessons of a response, before anyone else sees it.
func (n *Node) review(q *query, held *store.Object, result *outcome) {
	switch {
	case result.head != nil && q.rounds == 0 && n.store.Vet(result.head) == nil:
		// It was purged on its way. A second time it is served, or a URL that keeps
		// changing might never be, but it is still not stored.
		result.Close()
		*result = outcome{detour: lookAgain}
	case n.coversError(q, held, &result.answer):
		// However cacheable the error says it is, it must not replace a good copy.
		result.refusal = httpcache.OriginError
	case result.hasResponse():
		n.marks.note(q, &result.answer, n.now())
		superseded := !result.shareable() && result.telling() && q.sharing != direct
		if held != nil && superseded && q.rules.Identity() == 0 {
			n.store.Remove(held)
		}
	}
}

// hasResponse reports whether the outcome is a response from the origin or a store.
func (o *outcome) hasResponse() bool { return o.detour == noDetour && o.source != fromProxy }

// forFollowers returns the outcome without what belongs to its leader.
func (o outcome) forFollowers(leader *query) outcome {
	o.identity = leader.rules.Identity()
	o.Stream, o.personal = nil, ""
	if o.fault == segmentWithheld {
		o.detour = lookAgain
	}
	if o.hasResponse() && !o.shareable() {
		o.detour, o.Header, o.Bytes = notShareable, "", nil
	}
	return o
}
