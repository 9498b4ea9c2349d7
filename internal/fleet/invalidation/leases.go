package invalidation

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/puzpuzpuz/xsync/v4"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/store"
)

// LeaseTime is how long a hot copy lasts. Renewing it shows the owner that the object is
// still in use, and lets the owner forget older leases.
const LeaseTime = time.Minute

// leases tells an owner whether a URL that it does not hold may still be in its site: being
// fetched here, or leased to a peer. Keys share slots, so it can err, but only toward yes.
//
// After the ring has changed, peers have copies on lease from former owners. The new owner is unsure
// of every key until it has collected those leases, or they have run out.
type leases struct {
	opts    Options
	fetches *xsync.Map[uint64, int]
	until   []atomic.Uint32 // Unix seconds; each key has two slots

	formerUntil atomic.Int64  // when the leases of former owners end, in Unix nanoseconds
	collected   atomic.Uint64 // the generation of membership for which they have been collected
	collect     tasks.Signal
}

func startLeases(opts Options) *leases {
	l := &leases{
		opts: opts, fetches: xsync.NewMap[uint64, int](), collect: tasks.NewSignal(),
		until: make([]atomic.Uint32, min(opts.Memory/(2<<10), 1<<20)),
	}
	opts.Cluster.OnChange(func() { l.formerUntil.Store(opts.Now().Add(LeaseTime).UnixNano()) })
	opts.Tasks.Go(func(ctx context.Context) {
		const pause = 100 * time.Millisecond
		for l.collect.Wait(ctx) {
			began := time.Now()
			l.collectAll(ctx)
			tasks.Sleep(ctx, max(pause, restFactor*time.Since(began)))
		}
	})
	return l
}

func (l *leases) slots(key uint64) [2]*atomic.Uint32 {
	size := uint64(len(l.until))
	return [2]*atomic.Uint32{&l.until[key%size], &l.until[(key>>32)%size]}
}

func (l *leases) grant(key uint64) {
	until := l.opts.Now().Add(LeaseTime).Unix() + 2 // rounded up, with a second for racing stores
	for _, slot := range l.slots(key) {
		slot.Store(uint32(until))
	}
}

// mayHave reports whether this node may have an object, be fetching it, or have given it to a peer lately.
func (l *leases) mayHave(key uint64) bool {
	// The order of these checks matters. A fetch stores and leases its object before it ends, so if it
	// is no longer under way, the later checks see the store or the lease.
	_, fetching := l.fetches.Load(key)
	slots := l.slots(key)
	return fetching || l.opts.Store.MayHave(key) || int64(min(slots[0].Load(), slots[1].Load())) > l.opts.Now().Unix()
}

// inSite returns what this node can say of an object on behalf of its whole site.
func (l *leases) inSite(key uint64) presence {
	c := l.opts.Cluster
	unsettled := l.collected.Load() != c.Generation() && l.opts.Now().UnixNano() < l.formerUntil.Load()
	switch {
	case l.mayHave(key):
		return held
	case len(c.Down()) > 0, c.Fleet().Owner(key) != c.Name(): // another node may have fetched it as a stand-in owner
		return unsure
	case unsettled:
		l.collect.Raise()
		return unsure
	}
	for range c.Fleet().Holders(key) {
		return unsure
	}
	return nowhere
}

// collectAll asks each peer of the site for its leases. It then pulls their summaries, which have
// what they fetched as owners.
func (l *leases) collectAll(ctx context.Context) {
	c := l.opts.Cluster
	ctx, cancel := context.WithTimeout(ctx, c.ProbeCallTimeout())
	defer cancel()
	generation := c.Generation()
	peers := slices.DeleteFunc(c.LivePeers(), func(m cooperation.Member) bool { return m.Site != string(c.Site()) })
	if l.collected.Load() == generation || slices.ContainsFunc(peers, func(m cooperation.Member) bool { return m.Protocol < cooperation.Protocol }) {
		return
	}
	var request wire.Writer
	request.Text(c.Name())
	request.Fixed(l.ringDigest())
	for _, reply := range c.CallAll(ctx, peers, peer.OpLeases, request) {
		if reply.Err != nil {
			return
		}
		for r := wire.NewReader(reply.Payload); r.More(); {
			l.grant(r.Fixed())
		}
	}
	if c.Fleet().Sync(ctx) == nil {
		l.collected.Store(generation)
	}
}

// ringDigest is equal on the nodes of a site that agree about its ring.
func (l *leases) ringDigest() uint64 {
	var w wire.Writer
	for _, m := range l.opts.Cluster.Fleet().Members() {
		if m.Share > 0 && m.Site == string(l.opts.Cluster.Site()) {
			w.Text(m.Name)
			w.Fixed(math.Float64bits(m.Weight))
		}
	}
	return xxhash.Sum64(w)
}

var errNotYet = errors.New("the node sees another ring, or has yet to list its disk")

// ServeLeases answers [peer.OpLeases] with the keys that the caller owns, and of which this node has
// a hot copy or a fetch under way.
func (p *Purger) ServeLeases(payload []byte) ([]byte, error) {
	r, l := wire.NewReader(payload), p.leases
	owner, ring := r.Text(), r.Fixed()
	if ring != l.ringDigest() || (p.opts.Disk != nil && !p.opts.Disk.Listed()) {
		return nil, errNotYet
	}
	var keys []uint64
	for key := range l.fetches.All() { // first, since a fetch may end in a hot copy
		keys = append(keys, key)
	}
	var reply wire.Writer
	for _, key := range append(keys, p.opts.Store.HotKeys()...) {
		if p.opts.Cluster.Fleet().Owner(key) == owner {
			reply.Fixed(key)
		}
	}
	return reply, nil
}

// Lease records that a peer has been given an object of this key, or is about to fetch one itself.
func (p *Purger) Lease(key uint64) { p.leases.grant(key) }

// LeaseURL is Lease for a peer that does not say which key it has for a URL.
func (p *Purger) LeaseURL(scheme, host, target string) {
	for _, resource := range p.roster.namings().Resources(scheme, host, target) {
		p.leases.grant(store.Key(resource))
	}
}

// BeginFetch returns the context of a fetch of key, which counts as under way until cancel.
func (p *Purger) BeginFetch(key uint64) (context.Context, context.CancelFunc) {
	p.leases.countFetch(key, +1)
	ctx, cancel := context.WithCancel(p.opts.Tasks.Context())
	return ctx, sync.OnceFunc(func() {
		cancel()
		p.leases.countFetch(key, -1)
	})
}

func (l *leases) countFetch(key uint64, step int) {
	l.fetches.Compute(key, func(count int, _ bool) (int, xsync.ComputeOp) {
		if count+step == 0 {
			return 0, xsync.DeleteOp
		}
		return count + step, xsync.UpdateOp
	})
}
