// Package disk is the files of the disk tier: one for each object, and a journal. It
// neither decides what to keep nor knows what a head or a record means. docs/disk.md has
// the format.
package disk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
)

// layoutVersion names the directory of all files. No damage to a file can make the directory
// seem to be of another version.
const layoutVersion = 1

// The reasons why a directory must not be used at all.
var (
	ErrInUse = errors.New("another process is using it; give each node a directory of its own")
	ErrNewer = errors.New("it was written by a newer release; use that release, or another directory")
)

// Dir is a directory that this process has to itself.
type Dir struct {
	lock *os.File
	root string // that of this format
	// objects is named after the journal's epoch, so files never outlive the purges that
	// they must be checked against.
	objects string
	Journal *Journal
	// IsNew says that the directory has no usable objects from before Open. GivenUp says that it had
	// objects, which are abandoned because no copy of the journal could be read.
	IsNew, GivenUp bool

	amended atomic.Bool // a file has been changed in place since the last Sync
}

// Open takes a directory, and makes it if need be. It returns the records of its journal.
// damage counts the copies of the journal that could not be read; with none left, the
// objects are given up.
func Open(path string) (_ *Dir, records []byte, damage int, err error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, nil, 0, err
	}
	lock, err := os.Open(path)
	if err != nil {
		return nil, nil, 0, err
	}
	d := &Dir{lock: lock, root: filepath.Join(path, "v"+strconv.Itoa(layoutVersion))}
	defer func() {
		if err != nil {
			_ = lock.Close() // the first error is the one to report
		}
	}()
	if err := cmp.Or(lockExclusively(lock), checkVersion(lock)); err != nil {
		return nil, nil, 0, err
	}

	d.Journal, records, damage = readJournal(d.root)
	if d.Journal.header.epoch == 0 {
		entries, _ := os.ReadDir(d.root) // a failure shows below
		d.IsNew, d.GivenUp = true, slices.ContainsFunc(entries, func(e os.DirEntry) bool { return strings.HasPrefix(e.Name(), "objects-") })
		d.Journal.header.epoch = rand.Uint64() | 1
		if err := cmp.Or(os.MkdirAll(d.root, 0o700), d.Journal.Rewrite()); err != nil {
			return nil, nil, damage, err
		}
	}
	d.objects = filepath.Join(d.root, fmt.Sprintf("objects-%016x", d.Journal.header.epoch))
	return d, records, damage, nil
}

func checkVersion(dir *os.File) error {
	names, err := dir.Readdirnames(0)
	versioned := regexp.MustCompile(`^v(\d+)$`)
	for _, name := range names {
		if found := versioned.FindStringSubmatch(name); found != nil {
			if version, _ := strconv.Atoi(found[1]); version > layoutVersion {
				return fmt.Errorf("%w (its layout is %d, and this one reads up to %d)", ErrNewer, version, layoutVersion)
			}
		}
	}
	return err
}

// RemoveAbandoned removes the objects that have been given up, until ctx ends.
func (d *Dir) RemoveAbandoned(ctx context.Context) error {
	entries, err := os.ReadDir(d.root)
	for _, entry := range entries {
		path := filepath.Join(d.root, entry.Name())
		if path == d.objects || !strings.HasPrefix(entry.Name(), "objects-") {
			continue
		}
		shards, _ := os.ReadDir(path) // a failure shows in its removal
		for _, shard := range shards {
			if ctx.Err() != nil {
				return err
			}
			err = cmp.Or(err, os.RemoveAll(filepath.Join(path, shard.Name())))
		}
		err = cmp.Or(err, os.Remove(path))
	}
	return err
}

// Sync makes all removals and amendments so far outlast a power cut.
func (d *Dir) Sync() (err error) {
	if d.amended.Swap(false) {
		err = syncFileSystem(d.lock)
		d.amended.Store(err != nil)
	}
	for shard := range Shards {
		if syncErr := syncDir(d.shardPath(shard)); !errors.Is(syncErr, os.ErrNotExist) {
			err = cmp.Or(err, syncErr)
		}
	}
	return err
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// Close lets another process have the directory.
func (d *Dir) Close() error { return d.lock.Close() }
