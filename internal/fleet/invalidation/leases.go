package invalidation

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// LeaseTime is how long a hot copy lasts. Renewing it shows the owner that the object is
// still in use, and lets the owner forget older leases.
const LeaseTime = time.Minute

// leases tells an owner whether a URL that it does not hold may still be in the fleet: being
// fetched here, or leased to a peer. Keys share slots, so it can err, but only toward yes.
type leases struct {
	fetches [4096]atomic.Int32
	until   []atomic.Uint32 // Unix seconds; each key has two slots
	// anyUntil is until when any key may be on lease from a former owner, in Unix nanoseconds.
	anyUntil atomic.Int64
}

func newLeases(memory int64) *leases {
	return &leases{until: make([]atomic.Uint32, min(memory/(2<<10), 1<<20))}
}

func (l *leases) slots(key uint64) [2]*atomic.Uint32 {
	size := uint64(len(l.until))
	return [2]*atomic.Uint32{&l.until[key%size], &l.until[(key>>32)%size]}
}

func (l *leases) fetchesOf(key uint64) *atomic.Int32 { return &l.fetches[key%uint64(len(l.fetches))] }

func (l *leases) ownersChanged(now time.Time) { l.anyUntil.Store(now.Add(LeaseTime).UnixNano()) }

func (l *leases) outstanding(key uint64, now time.Time) bool {
	slots := l.slots(key)
	return l.fetchesOf(key).Load() > 0 ||
		int64(min(slots[0].Load(), slots[1].Load())) > now.Unix() ||
		now.UnixNano() < l.anyUntil.Load()
}

// Lease records that a peer has been given an object of this key.
func (p *Purger) Lease(key uint64) {
	until := p.opts.Now().Add(LeaseTime).Unix() + 2 // rounded up, with a second for racing stores
	for _, slot := range p.leases.slots(key) {
		slot.Store(uint32(until))
	}
}

// BeginFetch returns the context of a fetch of key, which counts as under way until cancel.
func (p *Purger) BeginFetch(key uint64) (context.Context, context.CancelFunc) {
	count := p.leases.fetchesOf(key)
	count.Add(1)
	ctx, cancel := context.WithCancel(p.opts.Tasks.Context())
	return ctx, sync.OnceFunc(func() {
		cancel()
		count.Add(-1)
	})
}
