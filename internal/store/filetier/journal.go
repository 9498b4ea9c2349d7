package filetier

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

const (
	// writePatience is how long [Journal.AwaitWritten] lets a write take.
	writePatience = 10 * time.Millisecond
	// retryInterval is how often a journal that has failed tries again.
	retryInterval = time.Minute
)

// Journal keeps the purge log in a directory. It works in the background, so that a purge is in
// force at once however slow the disk is. One goroutine writes and another syncs, so that a slow
// sync holds up no write either. It is safe for concurrent use.
type Journal struct {
	log    *purge.Log
	dir    *disk.Dir
	failed func(error)
	tasks  *tasks.Group

	toWrite, toSync tasks.Signal
	// written and synced are the generations up to which the log has been written and synced. A failed
	// write raises them too, since there is then nothing more to wait for.
	written, synced tasks.Watermark
	writingSince    atomic.Int64 // in Unix nanoseconds, or 0
	restored        uint64       // the generation that the directory had
}

// StartJournal fills an empty log from a directory's records, and goes on to keep it there.
// After an error the log must not be used.
func StartJournal(log *purge.Log, dir *disk.Dir, records []byte, failed func(error)) (*Journal, error) {
	if err := log.Restore(purge.Stored{Records: records, Swept: dir.Journal.State().Swept, IsNew: dir.IsNew}); err != nil {
		return nil, err
	}
	j := &Journal{
		log: log, dir: dir, failed: failed, tasks: tasks.NewGroup(),
		toWrite: tasks.NewSignal(), toSync: tasks.NewSignal(), restored: log.Generation(),
	}
	j.write() // the first write rewrites both copies, and so repairs a damaged one
	j.tasks.Every(retryInterval, j.toWrite, func(context.Context) { j.write() })
	j.tasks.Go(func(ctx context.Context) {
		for j.toSync.Wait(ctx) {
			j.sync()
		}
	})
	return j, nil
}

// Close stores what is left.
func (j *Journal) Close() {
	j.tasks.Close()
	j.write()
	j.sync()
}

// Wake has the log's new records stored.
func (j *Journal) Wake() { j.toWrite.Raise() }

// State returns what is kept beside the log.
func (j *Journal) State() disk.State { return j.dir.Journal.State() }

// Change changes the state. It first waits for the log to be written, so that the stored state is
// never ahead of the stored log.
func (j *Journal) Change(ctx context.Context, change func(*disk.State)) {
	generation := j.log.Generation()
	j.Wake()
	if j.written.Await(ctx, generation) {
		j.dir.Journal.Change(change)
		j.toSync.Raise()
	}
}

// AwaitWritten waits until the log as it is now would outlast the process. It does not wait for a
// disk that is slow, and then reports false.
func (j *Journal) AwaitWritten(ctx context.Context) bool {
	patience := writePatience
	if since := j.writingSince.Load(); since != 0 {
		patience -= time.Since(time.Unix(0, since))
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return j.written.Await(ctx, j.log.Generation())
}

// AwaitSynced waits until the log up to a generation would outlast a power cut. It returns the
// generation up to which that is so.
func (j *Journal) AwaitSynced(ctx context.Context, generation uint64) uint64 {
	j.Wake()
	j.synced.Await(ctx, generation)
	return j.synced.Load()
}

func (j *Journal) write() {
	j.writingSince.Store(time.Now().UnixNano())
	defer j.writingSince.Store(0)
	files := j.dir.Journal
	records := j.log.TakeRecords(files.NeedsRewrite())
	if !records.Whole {
		if records.Parts == nil {
			return
		}
		if files.Append(records.Parts...) == nil {
			j.written.Raise(records.Generation)
			j.toSync.Raise()
			return
		}
		records = j.log.TakeRecords(true)
	}

	if err := files.Rewrite(records.Parts...); err != nil {
		if records.Generation > j.restored {
			files.Abandon()
		}
		j.failed(fmt.Errorf("purges cannot be stored: %w", err))
	}
	j.written.Raise(records.Generation)
	j.synced.Raise(records.Generation)
}

func (j *Journal) sync() {
	generation := j.written.Load()
	if j.dir.Journal.Sync() == nil {
		j.synced.Raise(generation)
	} else {
		j.Wake() // to rewrite the files, or to report why that cannot be done
	}
}
