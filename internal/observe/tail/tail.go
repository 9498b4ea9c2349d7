// Package tail buffers a node's latest requests for cairn tail. Each watcher polls several times a
// second. Requests are dropped when its buffer is full, so a slow watcher never slows a request.
package tail

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/naming"
)

const (
	maxWatchers = 8
	// backlog is how many requests wait for one watcher.
	backlog = 1024
	// patience is how long a watcher is kept that does not come back.
	patience = 5 * time.Second
)

var errCrowded = fmt.Errorf("a node can be tailed by %d at a time", maxWatchers)

// Filter selects requests. The zero value takes all.
type Filter struct {
	Prefixes []naming.Name // any of these
	Source   string        // as [exchange.Source] spells it
}

func (f *Filter) takes(name naming.Name, source string) bool {
	return (f.Source == "" || f.Source == source) && (f.Prefixes == nil || slices.ContainsFunc(f.Prefixes, name.HasPrefix))
}

// Tap is safe for concurrent use. The zero value is ready.
type Tap struct {
	watched atomic.Bool

	mu       sync.Mutex
	watchers map[string]*watcher
}

type watcher struct {
	Filter
	batch Batch
	until time.Time
}

// Batch is what has happened since a watcher last came.
type Batch struct {
	Requests []admin.Request `json:"requests"`
	Dropped  int64           `json:"dropped"`
	// Began says that the node knew of no such watcher, and has only now begun to keep requests for it.
	Began bool `json:"began"`
}

// IsWatched reports whether requests are to be offered.
func (t *Tap) IsWatched() bool { return t.watched.Load() }

// Offer gives a request to those that want it. describe is called only if one has room.
func (t *Tap) Offer(name naming.Name, source string, now time.Time, describe func() admin.Request) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expire(now)
	for _, w := range t.watchers {
		switch {
		case !w.takes(name, source):
		case len(w.batch.Requests) == backlog:
			w.batch.Dropped++
		default:
			w.batch.Requests = append(w.batch.Requests, describe())
		}
	}
}

// Take returns a watcher's batch and starts the next. A watcher that does not call again within five
// seconds is forgotten.
func (t *Tap) Take(id string, filter Filter) (Batch, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	t.expire(now)
	batch := Batch{Began: true}
	if w := t.watchers[id]; w != nil {
		batch = w.batch
	} else if len(t.watchers) == maxWatchers {
		return Batch{}, errCrowded
	}
	if t.watchers == nil {
		t.watchers = map[string]*watcher{}
	}
	t.watchers[id] = &watcher{Filter: filter, until: now.Add(patience)}
	t.watched.Store(true)
	return batch, nil
}

// Leave forgets a watcher.
func (t *Tap) Leave(id string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.watchers, id)
	t.expire(time.Now())
}

func (t *Tap) expire(now time.Time) {
	maps.DeleteFunc(t.watchers, func(_ string, w *watcher) bool { return now.After(w.until) })
	if len(t.watchers) == 0 {
		t.watched.Store(false)
	}
}
