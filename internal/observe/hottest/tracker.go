// Package hottest estimates which names are asked for most, in bounded memory and at
// almost no cost to a request.
package hottest

import (
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/naming"
)

const (
	// ageInterval is how often the weights decay.
	ageInterval = time.Second
	capacity    = 256
	maxNameSize = 1 << 10
	halfLife    = 10 * time.Second
	// sampleBudget is how many samples one ageInterval may take before they are thinned.
	sampleBudget = 512
	// forgotten is the weight at which a name is dropped: one request, a minute on.
	forgotten = 1.0 / 64

	goldenRatio = 0x9e3779b97f4a7c15 // its fraction, in 64 bits
)

// Tracker counts a sample of requests by the Space-Saving algorithm, with weights
// that decay. It is safe for concurrent use.
type Tracker struct {
	// skip is one less than a power of two: how many requests pass for each sample.
	skip atomic.Uint32
	_    [128]byte // every core reads skip, so it shares no cache line with what samples write

	mu      sync.Mutex
	keys    [capacity]uint64 // apart from their slots, for a quick scan
	slots   [capacity]slot
	samples int       // since skip was last set
	aged    time.Time // when the weights last decayed
	seconds float64   // watched before then, decayed as the weights are
}

type slot struct {
	name   []byte // its memory is reused for the slot's next name
	cut    bool
	weight float64 // 0 in a free slot
	// inherited is the part of weight that came from the name which this one replaced. It keeps a
	// newcomer in the table for a while, and is not reported.
	inherited float64
}

// newTracker returns a tracker that has been watching since now.
func newTracker(now time.Time) *Tracker { return &Tracker{aged: now} }

// Start returns a tracker that ages until the group closes. It goes by the real clock, as latencies do.
func Start(group *tasks.Group) *Tracker {
	t := newTracker(time.Now())
	group.Every(ageInterval, nil, func(context.Context) { t.age(time.Now()) })
	return t
}

// Observe counts a request for the resource with this key. It never waits, and keeps
// no reference to name.
func (t *Tracker) Observe(key uint64, name naming.Name, arrived time.Time) {
	// The time of arrival is random enough once it is mixed, and cheaper than a generator.
	dice := uint32((uint64(arrived.Nanosecond()) + key) * goldenRatio >> 32)
	if skip := t.skip.Load(); dice&skip == 0 {
		t.sample(key, name, float64(skip)+1)
	}
}

func (t *Tracker) sample(key uint64, name naming.Name, weight float64) {
	if !t.mu.TryLock() {
		return // a lost sample is better than a late answer
	}
	defer t.mu.Unlock()
	i := slices.Index(t.keys[:], key)
	if i < 0 || t.slots[i].weight == 0 {
		if i < 0 {
			i = t.lightest()
		}
		t.keys[i] = key
		t.slots[i].admit(name)
	}
	t.slots[i].weight += weight

	t.samples++
	if t.samples == sampleBudget {
		t.samples = sampleBudget / 2 // the count that the new rate would have given
		t.skip.Store(t.skip.Load()<<1 | 1)
	}
}

func (t *Tracker) lightest() (lightest int) {
	least := math.Inf(1)
	for i := range t.slots {
		if weight := t.slots[i].weight; weight < least {
			lightest, least = i, weight
		}
	}
	return lightest
}

// admit gives the slot to a name. It keeps only the parts that make up the URL, since a variant may
// hold somebody's cookie.
func (s *slot) admit(name naming.Name) {
	resource := name.Resource()
	s.inherited, s.cut = s.weight, len(resource) > maxNameSize
	s.name = append(s.name[:0], resource[:min(len(resource), maxNameSize)]...)
	for kind, value := range name[len(resource):].Components() {
		if kind == naming.Scheme {
			s.name = append(append(s.name, byte(kind)), value...)
		}
	}
}

// age lets the past fade, and samples more densely if traffic has slowed.
func (t *Tracker) age(now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	elapsed := now.Sub(t.aged).Seconds()
	decay := math.Exp2(-elapsed / halfLife.Seconds())
	t.aged, t.seconds = now, (t.seconds+elapsed)*decay
	for i := range t.slots {
		s := &t.slots[i]
		s.weight, s.inherited = s.weight*decay, s.inherited*decay
		if s.weight < forgotten {
			s.weight, s.inherited = 0, 0
		}
	}

	skip := t.skip.Load()
	for expected := max(t.samples, 1); expected < sampleBudget/4; expected *= 2 {
		skip >>= 1
	}
	t.skip.Store(skip)
	t.samples = 0
}

// Top returns at most limit names, the hottest first.
func (t *Tracker) Top(now time.Time, limit int) []Entry {
	return rank(t.entries(now), limit)
}

func (t *Tracker) entries(now time.Time) (entries []Entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	seconds := max(t.seconds+now.Sub(t.aged).Seconds(), ageInterval.Seconds())
	for i, s := range &t.slots {
		if own := s.weight - s.inherited; own >= forgotten {
			entries = append(entries, Entry{Key: t.keys[i], URL: naming.Name(s.name).URL(), Cut: s.cut, Rate: own / seconds})
		}
	}
	return entries
}
