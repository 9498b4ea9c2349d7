package invalidation

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/store/disk"
	"github.com/cairnproxy/cairn/internal/store/filetier"
)

// LogOptions say where the purge log is kept.
type LogOptions struct {
	Size   int
	Tagger purge.Tagger
	Now    func() time.Time
	Disk   string // the directory of the disk tier, or ""
	// DiskFailed is told of each copy of the journal that is damaged or cannot be written.
	DiskFailed func(error)
}

// Storage is the purge log, and where it is kept.
type Storage struct {
	Log *purge.Log
	// These are nil if the log is in memory alone.
	Dir     *disk.Dir
	Journal *filetier.Journal
}

// ErrDiskUnusable wraps the reason why a node must do without its disk.
var ErrDiskUnusable = errors.New("unusable directory")

// OpenLog opens the purge log. With ErrDiskUnusable it still returns one, which is in memory
// alone. Any other error must stop the node.
func OpenLog(opts LogOptions) (Storage, error) {
	newLog := func() *purge.Log {
		return purge.NewLog(purge.Options{Issuer: func() uint64 { return rand.Uint64() | 1 }, Size: opts.Size, Tagger: opts.Tagger, Now: opts.Now})
	}
	if opts.Disk == "" {
		return Storage{Log: newLog()}, nil
	}
	dir, records, damage, err := disk.Open(opts.Disk)
	if errors.Is(err, disk.ErrInUse) || errors.Is(err, disk.ErrNewer) {
		return Storage{}, fmt.Errorf("--disk %s: %w", opts.Disk, err)
	}
	for range damage {
		opts.DiskFailed(fmt.Errorf("a copy of the log of purges: %w", disk.ErrDamaged))
	}
	if err != nil {
		return Storage{Log: newLog()}, fmt.Errorf("%w: %w", ErrDiskUnusable, err)
	}

	log := newLog()
	journal, err := filetier.StartJournal(log, dir, records, opts.DiskFailed)
	if err != nil {
		return Storage{Log: newLog()}, fmt.Errorf("%w: %w", ErrDiskUnusable, errors.Join(err, dir.Close()))
	}
	return Storage{log, dir, journal}, nil
}

// Close stores what is left, and lets another process have the directory.
func (s Storage) Close() error {
	if s.Dir == nil {
		return nil
	}
	s.Journal.Close()
	return s.Dir.Close()
}

// awaitSynced waits, for a limited time, until the log as it is now would outlast a power cut.
func (s Storage) awaitSynced(ctx context.Context) {
	const patience = 2 * time.Second
	if s.Journal != nil {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		s.Journal.AwaitSynced(ctx, s.Log.Generation())
	}
}
