package naming

import (
	"iter"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v4"
)

// Table maps name prefixes to values, matching as [Name.HasPrefix] does. It is
// safe for concurrent use, and lookups take no lock.
type Table[V any] struct {
	entries *xsync.Map[Name, V]
	// longest is the length of the longest prefix ever set. Lookups start there, so that a very
	// long name costs no more than a short one.
	longest atomic.Int64
}

// NewTable returns an empty table.
func NewTable[V any]() *Table[V] {
	return &Table[V]{entries: xsync.NewMap[Name, V]()}
}

// Set gives prefix a value, in place of any that it had.
func (t *Table[V]) Set(prefix Name, value V) {
	for size := int64(len(prefix)); ; {
		if longest := t.longest.Load(); size <= longest || t.longest.CompareAndSwap(longest, size) {
			break
		}
	}
	t.entries.Store(prefix, value)
}

// Get returns the value of exactly this prefix.
func (t *Table[V]) Get(prefix Name) (V, bool) { return t.entries.Load(prefix) }

// Delete removes prefix.
func (t *Table[V]) Delete(prefix Name) { t.entries.Delete(prefix) }

// Longest returns the value of the longest prefix of name.
func (t *Table[V]) Longest(name Name) (value V, ok bool) {
	for _, value := range t.Matches(name) {
		return value, true
	}
	return value, false
}

// Matches yields every prefix of name that is in the table, longest first.
func (t *Table[V]) Matches(name Name) iter.Seq2[Name, V] {
	return func(yield func(Name, V) bool) {
		for end := min(len(name), int(t.longest.Load())); end >= 0; end-- {
			if !name.endsPrefix(end) {
				continue
			}
			if value, ok := t.entries.Load(name[:end]); ok && !yield(name[:end], value) {
				return
			}
		}
	}
}
