// Package recent is a bounded table whose entries time out.
package recent

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// Table keeps each value for a fixed time after it is set. When it is full, the least
// recently used makes way. It is safe for concurrent use.
type Table[K comparable, V any] struct {
	lifetime time.Duration

	mu      sync.Mutex
	entries *simplelru.LRU[K, entry[V]]
}

type entry[V any] struct {
	value   V
	expires time.Time
}

// New returns an empty table of at most size entries.
func New[K comparable, V any](size int, lifetime time.Duration) *Table[K, V] {
	entries, _ := simplelru.NewLRU[K, entry[V]](max(size, 1), nil) // fails only for a size below 1
	return &Table[K, V]{lifetime: lifetime, entries: entries}
}

// Set gives key a value, and a new lifetime.
func (t *Table[K, V]) Set(key K, value V, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.entries.Add(key, entry[V]{value, now.Add(t.lifetime)})
}

// Update is Set with a value made from the one before, which is zero if there was none.
func (t *Table[K, V]) Update(key K, now time.Time, change func(V) V) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.entries.Add(key, entry[V]{change(t.get(key, now)), now.Add(t.lifetime)})
}

// Get returns the value of key, or zero. That does not prolong its life.
func (t *Table[K, V]) Get(key K, now time.Time) V {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.get(key, now)
}

func (t *Table[K, V]) get(key K, now time.Time) (value V) {
	found, ok := t.entries.Get(key)
	if ok && !now.Before(found.expires) {
		t.entries.Remove(key)
		return value
	}
	return found.value
}

// Delete drops key.
func (t *Table[K, V]) Delete(key K) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.entries.Remove(key)
}
