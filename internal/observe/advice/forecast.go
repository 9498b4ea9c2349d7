package advice

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// maxSampled bounds the objects that the models know of.
const maxSampled = 8192

// The models, by their size beside the real cache's.
const (
	half = iota
	same
	twice
	modelCount
)

// forecaster runs the node's own policy over a sample of the objects, in caches that are scaled down
// alike and hold no bodies (Waldspurger and others, "Cache Modeling and Optimization using Miniature
// Simulations", 2017). One of them stands for the real cache, so that the luck of the sample cancels out.
type forecaster struct {
	budget  int64
	isDisk  bool
	mask    atomic.Uint64 // an object is sampled if its ID has none of these bits
	objects *xsync.Map[uint64, *sampled]

	mu     sync.Mutex
	models [modelCount]*eviction.Evictor[*residence]
	misses [modelCount]float64 // scaled up to all objects
}

// sampled is an object that some model holds.
type sampled struct {
	id uint64
	in [modelCount]atomic.Pointer[residence]
}

// residence is an object's stay in one model.
type residence struct {
	entry  eviction.Entry[*residence]
	of     *sampled
	expiry time.Time
}

func newForecaster(opts eviction.Options, isDisk bool) *forecaster {
	f := &forecaster{budget: opts.Budget, isDisk: isDisk, objects: xsync.NewMap[uint64, *sampled]()}
	for model := range f.models {
		opts.Budget = f.budgetOf(model)
		f.models[model] = eviction.New(opts, func(r *residence) {
			r.of.in[model].Store(nil)
			f.forgetIfGone(r.of)
		})
	}
	return f
}

func (f *forecaster) budgetOf(model int) int64 { return f.budget / 2 << model / int64(f.mask.Load()+1) }

func (f *forecaster) samples(id uint64) bool { return id&f.mask.Load() == 0 }

func (f *forecaster) hit(o *store.Object, now time.Time) {
	var held [modelCount]*residence
	s, everywhere := f.objects.Load(o.ID())
	for model := 0; everywhere && model < modelCount; model++ {
		held[model] = s.in[model].Load()
		everywhere = held[model] != nil && now.Before(held[model].expiry)
	}
	switch {
	case everywhere:
		for model, r := range held {
			f.models[model].Touch(&r.entry)
		}
	case o.Freshness.Fresh(now): // a stale hit is counted by the refresh that it starts
		f.request(&o.Head, o.ID(), o.Length(), now, now)
	}
}

func (f *forecaster) stored(head *store.Head, length int64, now time.Time) {
	if id := head.ID(); f.samples(id) {
		f.request(head, id, length, head.Freshness.Born, now)
	}
}

// request has each model serve an object, or else fetch it.
func (f *forecaster) request(head *store.Head, id uint64, length int64, born, now time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.samples(id) {
		return
	}
	s, _ := f.objects.LoadOrCompute(id, func() (*sampled, bool) { return &sampled{id: id}, false })
	for model, evictor := range f.models {
		old := s.in[model].Load()
		if old != nil && now.Before(old.expiry) {
			evictor.Touch(&old.entry)
			continue
		}
		f.misses[model] += float64(f.mask.Load() + 1)
		r := &residence{of: s, expiry: born.Add(head.Freshness.Lifetime)}
		r.entry.Value, r.entry.Key, r.entry.Size, r.entry.Cost = r, id, f.sizeOf(head, length), head.Cost
		s.in[model].Store(r)
		if old == nil {
			evictor.Add(&r.entry)
		} else {
			evictor.Replace(&old.entry, &r.entry)
		}
	}
	f.objects.Store(id, s) // an earlier model may have refused it before a later one took it
	f.forgetIfGone(s)
	if f.objects.Size() > maxSampled {
		f.thin()
	}
}

func (f *forecaster) sizeOf(head *store.Head, length int64) int64 {
	if f.isDisk {
		return disk.Entry{Blocks: disk.BlocksIn(head.Overhead()-store.ObjectOverhead+length) + 1}.Size()
	}
	return head.Overhead() + length
}

// forgetIfGone drops an object that no model holds. The caller must hold f.mu, as for thin and drop.
func (f *forecaster) forgetIfGone(s *sampled) {
	if s.in[half].Load() == nil && s.in[same].Load() == nil && s.in[twice].Load() == nil {
		f.objects.Delete(s.id)
	}
}

// thin halves the sample.
func (f *forecaster) thin() {
	f.mask.Store(f.mask.Load()<<1 | 1)
	for id, s := range f.objects.All() {
		if !f.samples(id) {
			f.drop(s)
		}
	}
	for model, evictor := range f.models {
		evictor.Resize(f.budgetOf(model))
	}
}

func (f *forecaster) drop(s *sampled) {
	for model, evictor := range f.models {
		if r := s.in[model].Swap(nil); r != nil {
			evictor.Remove(&r.entry)
		}
	}
	f.objects.Delete(s.id)
}

func (f *forecaster) remove(id uint64) {
	if s, known := f.objects.Load(id); known {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.drop(s)
	}
}

// differences returns how many more misses there would have been with half, and with twice, the room.
func (f *forecaster) differences() (withHalf, withTwice float64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return max(f.misses[half]-f.misses[same], 0), min(f.misses[twice]-f.misses[same], 0)
}

func (f *forecaster) fade() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for model := range f.misses {
		f.misses[model] /= 2
	}
}
