package cache

import (
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

// step is a stage of the search for an object. Each is a method of Cache that works on an
// attempt and returns an outcome.
type step uint8

const (
	stepLookup   step = iota // memory, and then the disk
	stepPlain                // get the plain object, to compress it
	stepCollapse             // wait for another request's fetch, or lead one
	stepCompress             // encode the plain object, in place of a fetch
	stepOwner                // ask the node that owns the name in this site
	stepPeek                 // ask the owner for its stored copy, before a pass
	stepPeers                // probe the nodes of this site that are said to hold it
	stepSites                // ask other sites, as the strategy says
	stepOrigin               // fetch or revalidate
	stepStore                // keep what the leader got, and wake its followers
	stepCheck                // see whether the result suits this request
)

// outcome is how a step has ended.
type outcome uint8

const (
	answered   outcome = iota // the attempt's result is the response
	missed                    // the store has nothing that may be served as it is
	leading                   // this request is to fetch
	notInSite                 // no peer has it
	notInFleet                // no other site has it
	fetched                   // the leader has a result
	received                  // the result is final, and may or may not suit

	// The search starts again after lookAgain, and after each outcome that follows it here.
	lookAgain     // the store may have the object by now
	storedLost    // the stale object that was to cover an error has lost its file
	ownerFailed   // the owner is down, or lacks the route
	ownerCutOff   // the owner cannot reach its origin, or that has failed; this node's may do better
	leaderSlow    // the fetch that the request has waited for is slow to begin
	wrongVariant  // the shared response is of another variant
	unsuitable    // the shared response is not for this client, or is for one use only
	noRoom        // the response could not be shared for lack of memory
	changeRefused // the origin has refused the request as the cache had changed it
	mustPass      // the origin must be asked just as the client asked
)

// search is what a request has learnt so far. Only the loop in get changes it: steps see a copy.
type search struct {
	mode    fetchMode
	variant string   // which of the name's variants it expects
	avoid   []string // owners that have failed it
	final   bool     // no further owner is to be asked
	retries int      // after fetches that then did not suit it
	refused bool     // the origin has refused it once changed
	slow    *flight  // a fetch that it has found too slow, and has joined a second one for
	// plain is the response that the search is to compress, until it has done so.
	plain *exchange.Response
}

// fetchMode is how a request's fetch relates to others for the same name.
type fetchMode uint8

const (
	collapse   fetchMode = iota // one fetch serves all
	noCollapse                  // its own fetch, still through the owner and the peers
	pass                        // its own fetch, straight to the origin and as the client sent it
)

// maxRetries is how often a request waits for others' fetches before it makes its own.
const maxRetries = 4

// attempt is one run through the steps, and what each leaves for the next.
type attempt struct {
	*Query
	search
	now time.Time

	stored       *store.Object // fresh or not; nil if none suits
	otherVariant *store.Object // any object of the name, which shows how that varies
	owner        string        // "" if the fetch is this node's
	leader       *leader       // set while the attempt leads a fetch
	followed     *flight       // set if it has waited for another's
	late         bool          // that fetch had its header before the attempt joined it
	result       result
}

// Get returns the whole object that a query names. The caller must close the response.
func (c *Cache) Get(q *Query) exchange.Response { return c.get(q, search{}) }

// get runs the steps. A fresh hit ends after the first, with no lock and no allocation.
func (c *Cache) get(q *Query, s search) exchange.Response {
	a := attempt{Query: q, now: c.arrival(q)}
	defer a.abortFetch() // after a panic

	for next := stepLookup; ; {
		a.search = s
		outcome := c.run(next, &a)

		switch outcome {
		case answered:
			a.result.Verbatim = a.result.Verbatim || s.mode == pass
			return a.result.Response
		case missed:
			s.variant, s.mode = a.expectedVariant(), c.fetchMode(&a)
			next = stepCollapse
			if a.needsPlain(s.mode) {
				next = stepPlain
			}
		case leading:
			next = a.firstSource()
		case notInSite:
			next = stepSites
		case notInFleet:
			next = stepOrigin
		case fetched:
			s.plain, next = nil, stepStore
		case received:
			next = stepCheck

		case lookAgain:
			s.retries++
		case storedLost:
		case ownerFailed:
			s.avoid = append(s.avoid, a.result.Peer)
			s.final = len(s.avoid) >= cluster.MaxOwnersTried
		case ownerCutOff:
			s.final = true
		case leaderSlow:
			s.slow, s.final = a.followed, true // the owner would have it wait for the same fetch
		case wrongVariant:
			s.retries++
			s.variant = a.result.Head.Variant.Group(q.selectingHeader())
		case unsuitable:
			s.retries++
			s.mode = noCollapse
		case noRoom:
			s.mode = max(s.mode, noCollapse)
		case changeRefused, mustPass:
			s.mode, s.refused = pass, outcome == changeRefused
		}
		if outcome >= lookAgain {
			if outcome != leaderSlow {
				s.slow = nil
			}
			a, next = attempt{Query: q, now: c.opts.Now()}, stepLookup
		}
	}
}

func (c *Cache) run(s step, a *attempt) outcome {
	switch s {
	case stepLookup:
		return c.lookup(a)
	case stepPlain:
		return c.getPlain(a)
	case stepCollapse:
		return c.collapse(a)
	case stepCompress:
		return c.compress(a)
	case stepOwner:
		return c.askOwner(a)
	case stepPeek:
		return c.peekAtOwner(a)
	case stepPeers:
		return c.probePeers(a)
	case stepSites:
		return c.askSites(a)
	case stepOrigin:
		return c.askOrigin(a)
	case stepStore:
		return c.store(a)
	default:
		return c.check(a)
	}
}

// firstSource returns where a leader starts. An owner runs the later steps for its whole site.
func (a *attempt) firstSource() step {
	switch {
	case a.plain != nil:
		return stepCompress
	case a.mode == pass && a.owner != "" && a.Rules.Present.Any(message.Authorization) && a.asksForPart():
		return stepPeek
	case a.mode == pass:
		return stepOrigin
	case a.owner != "":
		return stepOwner
	}
	return stepPeers
}

// arrival returns the time, without reading the clock if the front end just has.
func (c *Cache) arrival(q *Query) time.Time {
	if c.opts.RealClock && q.upstream == nil {
		return q.Began
	}
	return c.opts.Now()
}
