package invalidation

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// LogOptions say where the purge log is kept.
type LogOptions struct {
	Size int
	Now  func() time.Time
	Disk string // the directory of the disk tier, or ""
	// DiskFailed is told of each copy of the journal that is damaged or cannot be written.
	DiskFailed func(error)
}

// ErrDiskUnusable wraps the reason why a node must do without its disk.
var ErrDiskUnusable = errors.New("unusable directory")

// OpenLog returns the purge log, and the directory that keeps it. With ErrDiskUnusable it
// still returns a log, which is in memory alone. Any other error must stop the node.
func OpenLog(opts LogOptions) (*purge.Log, *disk.Dir, error) {
	newLog := func() *purge.Log {
		return purge.NewLog(purge.Options{Issuer: rand.Uint64, Size: opts.Size, Now: opts.Now})
	}
	if opts.Disk == "" {
		return newLog(), nil, nil
	}
	dir, records, damage, err := disk.Open(opts.Disk)
	if errors.Is(err, disk.ErrInUse) || errors.Is(err, disk.ErrNewer) {
		return nil, nil, fmt.Errorf("--disk %s: %w", opts.Disk, err)
	}
	for range damage {
		opts.DiskFailed(fmt.Errorf("a copy of the log of purges: %w", disk.ErrDamaged))
	}
	if err != nil {
		return newLog(), nil, fmt.Errorf("%w: %w", ErrDiskUnusable, err)
	}

	log := newLog()
	err = log.Restore(records, func(records []byte, all func() []byte) {
		if err := dir.Journal.Append(records, all); err != nil {
			opts.DiskFailed(fmt.Errorf("purges cannot be stored: %w", err))
		}
	})
	if err != nil {
		return newLog(), nil, fmt.Errorf("%w: %w", ErrDiskUnusable, errors.Join(err, dir.Close()))
	}
	log.Flush() // which mends a damaged copy
	return log, dir, nil
}
