// Package advice finds out why requests reach the origin, and says what would change that. The node
// that sends a request judges it, so each is counted once in a fleet. Its memory is bounded.
package advice

import (
	"context"
	"maps"
	"net/http"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

const (
	// halfLife is how fast the past fades, so that advice which has been followed goes away.
	halfLife = 5 * time.Minute
	// inspectionsPerSecond bounds the requests whose cookies, parameters and URLs are looked at.
	inspectionsPerSecond = 1000
)

// Options configure an Advisor.
type Options struct {
	// Cache is the tier that decides what the origin is spared: the disk if there is one.
	Cache   eviction.Options
	IsDisk  bool
	Setting int64 // its size, as the operator has set it
	// HasEvicted reports whether that tier has been full.
	HasEvicted func() bool
	// Answers returns how many responses clients have had.
	Answers func() int64
	Tasks   *tasks.Group
}

// Advisor is safe for concurrent use.
type Advisor struct {
	opts        Options
	forecaster  *forecaster
	inspections *rate.Limiter

	mu         sync.Mutex
	stored     *ledger
	parameters *parameters
	tallies    map[string]*Tally // by reason
	totals     map[string]int64  // likewise, and never fading
	answers    float64           // faded, as of answersAt
	answersAt  int64
}

// New returns an advisor, whose counts fade until the tasks end.
func New(opts Options) *Advisor {
	a := &Advisor{
		opts: opts, forecaster: newForecaster(opts.Cache, opts.IsDisk), inspections: rate.NewLimiter(inspectionsPerSecond, 5*inspectionsPerSecond),
		stored: newLedger(opts.Cache.Budget, opts.IsDisk), parameters: newParameters(), tallies: map[string]*Tally{}, totals: map[string]int64{},
	}
	for _, cause := range []exchange.Cause{exchange.FirstRequest, exchange.Expired, exchange.Evicted} {
		a.totals[cause.String()] = 0
	}
	opts.Tasks.Every(halfLife, nil, func(context.Context) { a.fade() })
	return a
}

// Fetch is a request that has gone to the origin.
type Fetch struct {
	Name    naming.Name // without an alias
	Request *message.Request
	// Site is the host of the name, if that is the one that clients ask for.
	Site     string
	Response exchange.Response
	// Stored is the copy that it could not use, and OtherVariant one that was for other requests.
	Stored, OtherVariant *store.Object
	// Known is why the name's last response could not be shared.
	Known httpcache.UncacheableReason
}

// Fetched counts a fetch. It returns the response's Cause, if that has no other reason.
func (a *Advisor) Fetched(f Fetch, now time.Time) exchange.Cause {
	r, inspects := &f.Response, a.inspections.Allow()
	a.mu.Lock()
	defer a.mu.Unlock()
	if r.Shareable() {
		r.Cause = a.causeOf(&f, now)
	}
	reason := r.Reason()
	if f.Known != httpcache.Storable && (r.Uncacheable == httpcache.Status || r.Uncacheable == httpcache.Method) && r.Status < http.StatusBadRequest {
		reason = f.Known.String() // the response is only a 206, a 304 or a HEAD's because the request was passed
	}
	a.totals[reason]++
	tally := a.tallies[reason]
	if tally == nil {
		tally = newTally()
		a.tallies[reason] = tally
	}
	tally.Requests++
	if inspects {
		a.inspect(tally, &f)
	}
	return r.Cause
}

// causeOf says why a response that may be shared was not at hand.
func (a *Advisor) causeOf(f *Fetch, now time.Time) exchange.Cause {
	switch {
	case f.Stored != nil && f.Stored.Freshness.Fresh(now):
		return exchange.Reload
	case f.Stored != nil:
		return exchange.Expired
	case f.OtherVariant != nil && !f.OtherVariant.Variant.Matches(f.Request.Header):
		return exchange.OtherVariant
	}
	expiry, seen := a.stored.expiry(hashOf(f.Name))
	switch {
	case a.stored.take(purgeMark(f.Name)):
		return exchange.Purged
	case !seen && a.isQueryVariant(f.Name):
		return exchange.QueryVariant
	case !seen:
		return exchange.FirstRequest
	case now.After(expiry):
		return exchange.Expired
	case a.opts.HasEvicted():
		return exchange.Evicted
	}
	return exchange.Purged // by a purge that the advisor was not told of, as in a sweep of the disk
}

// isQueryVariant reports whether a name has been asked for before but for its needless parameters.
func (a *Advisor) isQueryVariant(name naming.Name) bool {
	needed := a.parameters.withoutNeedless(name)
	if needed == name {
		return false
	}
	_, stored := a.stored.expiry(hashOf(needed))
	_, varied := a.stored.expiry(variantMark(needed))
	a.stored.note(variantMark(needed), time.Time{})
	return stored || varied
}

// Stored notes an object that the node has got for a request, and keeps. name has no alias.
func (a *Advisor) Stored(name naming.Name, head *store.Head, body []byte, now time.Time) {
	a.forecaster.stored(head, int64(cap(body)), now)
	var digest uint64
	if head.Status == http.StatusOK && len(body) > 0 && hasQuery(name) {
		digest = xxhash.Sum64(body)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.stored.note(hashOf(name), head.Freshness.Born.Add(head.Freshness.Lifetime))
	if digest != 0 {
		a.parameters.learn(name, head.Variant, digest)
	}
}

// Hit notes that an owned object was served. It takes no lock, and for most objects tests one bit.
func (a *Advisor) Hit(o *store.Object, now time.Time) {
	if a.forecaster.samples(o.ID()) && !o.Hot() {
		a.forecaster.hit(o, now)
	}
}

// Purged notes that a purge has removed an object.
func (a *Advisor) Purged(o *store.Object) {
	a.forecaster.remove(o.ID())
	a.mu.Lock()
	defer a.mu.Unlock()
	a.stored.note(purgeMark(o.Name), time.Time{})
}

func hashOf(name naming.Name) uint64 { return xxhash.Sum64String(string(name)) }

// variantMark is the key under which the ledger records that a name was asked for with needless
// parameters. It is inverted, as purgeMark is, so that it differs from the name's own hash.
func variantMark(name naming.Name) uint64 { return ^hashOf(name) }

// purgeMark is the key under which the ledger records that a name was purged.
func purgeMark(name naming.Name) uint64 { return ^store.KeyOf(name) }

// Totals returns how many fetches each reason has had since the node started.
func (a *Advisor) Totals() map[string]int64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return maps.Clone(a.totals)
}

// Evidence is what one node, or a fleet, has seen of late.
type Evidence struct {
	Answers float64           `json:"answers"`
	Tallies map[string]*Tally `json:"tallies"`
	// Half and Twice are how many more fetches there would have been with that much room.
	Half  float64 `json:"half"`
	Twice float64 `json:"twice"`
	// Room is the setting that those are about, and RoomSize its value.
	Room     string `json:"room"`
	RoomSize int64  `json:"room_size"`
}

// Evidence returns what this node has seen of late.
func (a *Advisor) Evidence() Evidence {
	e := Evidence{Tallies: map[string]*Tally{}, Room: "memory", RoomSize: a.opts.Setting}
	if a.opts.IsDisk {
		e.Room = "disk-size"
	}
	e.Half, e.Twice = a.forecaster.differences()
	a.mu.Lock()
	defer a.mu.Unlock()
	e.Answers = a.answers + float64(a.opts.Answers()-a.answersAt)
	e.Add(Evidence{Tallies: a.tallies})
	return e
}

// Add takes in another node's evidence, and keeps no reference to it.
func (e *Evidence) Add(other Evidence) {
	e.Answers, e.Half, e.Twice = e.Answers+other.Answers, e.Half+other.Half, e.Twice+other.Twice
	for reason, tally := range other.Tallies {
		if e.Tallies[reason] == nil {
			e.Tallies[reason] = newTally()
		}
		e.Tallies[reason].add(tally)
	}
}

func (a *Advisor) fade() {
	a.forecaster.fade()
	a.mu.Lock()
	defer a.mu.Unlock()
	answers := a.opts.Answers()
	a.answers, a.answersAt = (a.answers+float64(answers-a.answersAt))/2, answers
	maps.DeleteFunc(a.tallies, func(_ string, t *Tally) bool { return !t.fade() })
}
