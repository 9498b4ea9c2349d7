package invalidation

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// notePatience is how long an unsafe request waits for the disk to take its key.
const notePatience = 20 * time.Millisecond

// noteKeeper writes the batcher's keys to a file when no peer could record them, so that they survive
// a crash. The file is cleared once their batch is in the journal.
type noteKeeper struct {
	opts    Options
	batcher *batcher
	wake    tasks.Signal
	written tasks.Watermark // of the keys that have been queued

	mu     sync.Mutex
	queue  []uint64
	queued uint64
}

// startNoteKeeper issues purges for the keys that a crash has left in the file, and starts the writer.
// It returns nil if the node has no disk or no fleet, or if the file cannot be opened.
func startNoteKeeper(opts Options, b *batcher) *noteKeeper {
	if opts.Dir == nil || !opts.Cluster.InFleet() {
		return nil
	}
	file, left, err := opts.Dir.OpenNotes()
	if err != nil {
		opts.DiskFailed(err)
		return nil
	}
	for _, key := range left {
		b.note(key)
	}
	b.issue()
	k := &noteKeeper{opts: opts, batcher: b, wake: tasks.NewSignal()}
	opts.Tasks.Go(func(ctx context.Context) {
		k.run(ctx, file)
		_ = file.Close() // nothing is buffered
	})
	return k
}

// keep writes a key that the batcher has noted to the file, and waits for that for at most
// notePatience.
func (k *noteKeeper) keep(ctx context.Context, key uint64) {
	k.mu.Lock()
	if len(k.queue) >= purge.MaxBatch { // the disk hangs
		k.mu.Unlock()
		return
	}
	k.queue, k.queued = append(k.queue, key), k.queued+1
	queued := k.queued
	k.mu.Unlock()

	k.wake.Raise()
	ctx, cancel := context.WithTimeout(ctx, notePatience)
	defer cancel()
	k.written.Await(ctx, queued)
}

func (k *noteKeeper) run(ctx context.Context, file *disk.Notes) {
	clearing := time.NewTicker(batchInterval)
	defer clearing.Stop()
	for {
		var err error
		select {
		case <-ctx.Done():
			return
		case <-k.wake:
			err = k.write(file)
		case <-clearing.C:
			err = k.clear(ctx, file)
		}
		if err != nil {
			k.opts.DiskFailed(fmt.Errorf("the notes of unsafe requests: %w", err))
		}
	}
}

func (k *noteKeeper) write(file *disk.Notes) error {
	k.mu.Lock()
	keys, queued := k.queue, k.queued
	k.queue = nil
	k.mu.Unlock()
	defer k.written.Raise(queued)
	return file.Append(keys)
}

func (k *noteKeeper) clear(ctx context.Context, file *disk.Notes) error {
	if file.IsEmpty() {
		return nil
	}
	k.batcher.issue()
	if !k.opts.Journal.AwaitWritten(ctx) {
		return nil
	}
	return file.Clear()
}
