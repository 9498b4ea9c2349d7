package invalidation

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
)

const batchInterval = time.Second

// batcher notes the keys of unsafe requests for the members that could not be asked about them.
// It issues them together, at a few bytes each, and no request waits for that.
type batcher struct {
	log        *purge.Log
	replicator *replicator

	mu       sync.Mutex
	keys     map[uint64]struct{}
	unpushed purge.Position // zero if all that was issued has been pushed
}

func startBatcher(opts Options, replicator *replicator) *batcher {
	b := &batcher{log: opts.Log, replicator: replicator, keys: map[uint64]struct{}{}}
	changed := tasks.NewSignal()
	opts.Cluster.OnChange(changed.Raise)
	opts.Tasks.Every(batchInterval, changed, b.flush)
	return b
}

func (b *batcher) note(key uint64) {
	b.mu.Lock()
	b.keys[key] = struct{}{}
	full := len(b.keys) >= purge.MaxBatch
	b.mu.Unlock()
	if full {
		b.issue()
	}
}

func (b *batcher) issue() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.keys) > 0 {
		b.unpushed = b.log.Issue(purge.Batch(slices.Collect(maps.Keys(b.keys))))
		b.keys = map[uint64]struct{}{}
	}
}

func (b *batcher) flush(ctx context.Context) {
	b.issue()
	b.mu.Lock()
	position := b.unpushed
	b.mu.Unlock()
	if position == (purge.Position{}) {
		return
	}
	b.replicator.push(ctx, position, hurriedly)

	b.mu.Lock()
	defer b.mu.Unlock()
	if b.unpushed == position {
		b.unpushed = purge.Position{}
	}
}
