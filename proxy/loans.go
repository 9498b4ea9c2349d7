package proxy

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/config"
)

// leaseTime is how long a hot copy lasts. Coming back for it shows the owner that
// the object is still in use, and lets the owner forget what it lent before.
const leaseTime = time.Minute

// loans tells an owner whether a URL that it does not hold may still be alive
// somewhere: being fetched here, or lent to a peer. It can err only toward yes.
type loans struct {
	fetches [4096]atomic.Int32
	until   []atomic.Uint32 // Unix seconds; each key has two slots
	// unsure is until when any key may have been lent by a former owner.
	unsure atomic.Int64
}

func newLoans(memory config.Size) *loans {
	return &loans{until: make([]atomic.Uint32, min(memory/(2*config.KiB), 1<<20))}
}

func (l *loans) slots(key uint64) [2]*atomic.Uint32 {
	size := uint64(len(l.until))
	return [2]*atomic.Uint32{&l.until[key%size], &l.until[(key>>32)%size]}
}

func (l *loans) lend(key uint64, now time.Time) {
	for _, slot := range l.slots(key) {
		slot.Store(uint32(now.Add(leaseTime).Unix() + 2)) // rounded up, with a second for racing stores
	}
}

// doubt records that ownership has moved.
func (l *loans) doubt(now time.Time) { l.unsure.Store(now.Add(leaseTime).UnixNano()) }

// fetching returns the context of a fetch, which counts as under way until cancel.
func (l *loans) fetching(parent context.Context, key uint64) (context.Context, context.CancelFunc) {
	count := &l.fetches[key%uint64(len(l.fetches))]
	count.Add(1)
	ctx, cancel := context.WithCancel(parent)
	return ctx, sync.OnceFunc(func() {
		cancel()
		count.Add(-1)
	})
}

func (l *loans) outstanding(key uint64, now time.Time) bool {
	slots := l.slots(key)
	return l.fetches[key%uint64(len(l.fetches))].Load() > 0 ||
		int64(min(slots[0].Load(), slots[1].Load())) > now.Unix() ||
		now.UnixNano() < l.unsure.Load()
}
