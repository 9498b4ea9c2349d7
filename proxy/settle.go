package proxy

import (
	"time"

	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/store"
)

const (
	// maxRounds is how often a query waits for others' fetches before it makes its own.
	maxRounds = 4
	// maxAvoided is how many owners may fail a query before this node stands in.
	maxAvoided = 2
)

// settle turns an outcome into the query's answer. If it cannot, it changes the
// query so that the next round goes differently.
func (n *Node) settle(q *query, held, sibling *store.Object, result *outcome) (answer, bool) {
	now := n.now()
	a := result.answer
	if a.miss != noMiss && a.peer == "" {
		a.miss = missOf(held, sibling, now)
	}

	switch {
	case result.detour == fetchHere:
		q.final = true
	case n.coversError(q, held, &a):
		a.Close()
		stale, readable := n.answerOf(held, now)
		if !readable {
			break
		}
		stale.miss, stale.status, stale.fault = staleMiss, a.status, a.fault
		return stale, true
	case result.detour == lookAgain:
		q.rounds++
	case result.detour == peerFailed:
		q.avoid = append(q.avoid, a.peer)
		q.final = len(q.avoid) >= maxAvoided
	case result.detour == notShareable:
		return n.goAlone(q, result)
	case result.flight != nil && a.head != nil:
		return n.takeShare(q, result, a, now)
	case q.sharing != direct && !a.shareable() && farIntoBody(q, &a, now):
		a.Close()
		q.sharing = direct
	default:
		return a, true
	}
	return answer{}, false
}

// goAlone deals with a response that was only for the client that asked for it.
func (n *Node) goAlone(q *query, result *outcome) (answer, bool) {
	switch {
	case result.flight != nil && result.identity != q.rules.Identity():
		// What is private for a client with a cookie may be shared by those without.
		q.rounds++
	case result.refusal == httpcache.NoRoom:
		q.sharing = max(q.sharing, solo)
	case q.fromPeer:
		// The asker has followers too. Told now, they all go at once.
		return answer{report: report{refusal: result.refusal, status: result.status}}, true
	default:
		q.sharing = direct
	}
	return answer{}, false
}

// takeShare gives a follower the leader's response, if it suits this query too.
func (n *Node) takeShare(q *query, result *outcome, a answer, now time.Time) (answer, bool) {
	q.rounds++
	switch {
	case n.store.Vet(a.head) != a.head:
		result.flight.End() // what it brings has been purged
		return answer{}, false
	case result.late && q.rules.Use(&a.head.Freshness, now) == httpcache.Validate:
		result.flight.End() // it has aged while its body arrives
		return answer{}, false
	case !a.head.Variant.Matches(q.selecting()):
		q.variant = a.head.Variant.Group(q.selecting())
		return answer{}, false
	case !q.rules.Admits(&a.head.Freshness), a.head.Freshness.SingleUse():
		q.sharing = solo
		return answer{}, false
	case result.buffer != nil:
		if a.Stream = n.readerOf(q, result); a.Stream == nil {
			return answer{}, false
		}
	}
	a.age = a.head.Freshness.Age(now)
	a.collapsed = a.source == fromOrigin
	return a, true
}

func missOf(held, sibling *store.Object, now time.Time) miss {
	switch {
	case held != nil && held.Freshness.Fresh(now):
		return requestMiss
	case held != nil:
		return staleMiss
	case sibling != nil:
		return varyMiss
	}
	return uriMiss
}
