package store

import (
	"sync"
	"time"

	"github.com/dgraph-io/ristretto/v2"

	"github.com/cairnproxy/cairn/internal/base/doorkeeper"
)

const (
	// hotPopulation sizes the doorkeeper, which then remembers 2,048 to 4,096 objects.
	hotPopulation = 1024
	// countInterval spaces the hits that ristretto is told of. Its counters stop at
	// 15, so it learns nothing from more, and a viral object would queue on its lock.
	countInterval = 10 * time.Millisecond
)

// hotTier lets ristretto decide which hot copies to admit and which to evict. Its
// writes are asynchronous, so the store's own index stays the authority on what
// can be served, and a copy that ristretto lets go of is taken out of it.
type hotTier struct {
	doorkeeper doorkeeper.Filter

	mu    sync.RWMutex // ristretto cannot be closed while it is in use
	cache *ristretto.Cache[uint64, *Object]
	gone  func(*Object)
}

func newHotTier(budget int64, gone func(*Object)) (*hotTier, error) {
	h := &hotTier{gone: gone}
	if budget <= 0 {
		return h, nil
	}
	var err error
	h.cache, err = ristretto.NewCache(&ristretto.Config[uint64, *Object]{
		MaxCost:            budget,
		NumCounters:        max(budget/1024, 1024), // ten for each copy of 10 KiB
		BufferItems:        16,
		IgnoreInternalCost: true,
		OnExit: func(o *Object) {
			if o != nil {
				gone(o)
			}
		},
	})
	return h, err
}

// wants counts a request for an object that has no copy, and reports whether it
// is worth offering to ristretto.
func (h *hotTier) wants(id uint64) bool {
	return h.count(id) && h.doorkeeper.Seen(id, hotPopulation)
}

func (h *hotTier) touch(o *Object, now time.Time) {
	if at := now.UnixNano(); at >= o.nextCount.Load() {
		o.nextCount.Store(at + int64(countInterval))
		h.count(o.entry.Key)
	}
}

func (h *hotTier) count(id uint64) (open bool) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if h.cache != nil {
		h.cache.Get(id)
	}
	return h.cache != nil
}

func (h *hotTier) add(o *Object) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if h.cache == nil || !h.cache.Set(o.entry.Key, o, o.entry.Size) {
		h.gone(o)
	}
}

// remove must be called without the store's lock, which OnExit takes.
func (h *hotTier) remove(o *Object) {
	if !o.hot {
		return
	}
	h.mu.RLock()
	defer h.mu.RUnlock()
	if h.cache == nil {
		return
	}
	if held, found := h.cache.Get(o.entry.Key); !found || held == o {
		h.cache.Del(o.entry.Key)
	}
}

func (h *hotTier) close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.cache != nil {
		h.cache.Close()
		h.cache = nil
	}
}
