// Package certstore is certmagic's storage and locks, on a fleet with no outside store. Every node
// keeps every record, in memory and on its disk, and records travel only over the peer port.
//
// A write is pushed to all members before it returns, and taking a lock pulls from all of them. So
// the holder of a lock sees what the last holder wrote.
package certstore

import (
	"context"
	"crypto/tls"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/caddyserver/certmagic"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
)

// maxRecords is far more than the hosts of a node need, under several authorities.
const maxRecords = 20_000

// Options configure a Store.
type Options struct {
	Dir     string
	Cluster *cluster.Cluster
	Tasks   *tasks.Group
	Logger  *slog.Logger
}

// Store is a [certmagic.Storage]. It is safe for concurrent use.
type Store struct {
	*locker
	opts   Options
	folder folder

	mu      sync.RWMutex
	records map[string]*record
	// drafts are the durable records that are being written. certmagic stores a key and its
	// certificate one after the other, so they are published together, when it unlocks. A node
	// that dies in between then leaves the old pair whole.
	drafts  map[string]files
	changed chan struct{}

	saving  sync.Mutex
	unsaved map[string]bool // records that the disk has refused; guarded by saving
}

var _ certmagic.Storage = (*Store)(nil)

// Open reads the directory, which it makes if need be, and starts to follow the peers.
func Open(opts Options) (*Store, error) {
	s := &Store{
		locker: newLocker(opts.Cluster, opts.Tasks), opts: opts, folder: folder(opts.Dir),
		drafts: map[string]files{}, changed: make(chan struct{}), unsaved: map[string]bool{},
	}
	var err error
	s.records, err = s.folder.read(func(name string, cause error) {
		opts.Logger.Warn("ignoring damaged files among the certificates", "folder", path.Join(opts.Dir, name), "cause", cause)
	})
	if err != nil {
		return nil, err
	}
	s.followPeers()
	opts.Tasks.Every(time.Minute, nil, func(context.Context) { s.save() })
	return s, nil
}

// Certificate returns the certificate that is stored under a prefix of keys, or nil.
func (s *Store) Certificate(prefix string) *tls.Certificate {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if r := s.records[prefix]; r != nil {
		return r.certificate
	}
	return nil
}

// Changed returns a channel that is closed at the next change.
func (s *Store) Changed() <-chan struct{} {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.changed
}

// Lock waits for a lock of the whole fleet, and for whatever its earlier holders have stored.
func (s *Store) Lock(ctx context.Context, name string) error {
	for {
		if locked, err := s.TryLock(ctx, name); locked || err != nil {
			return err
		}
		tasks.Sleep(ctx, retryPause)
	}
}

// TryLock is Lock, but reports false if another node holds it.
func (s *Store) TryLock(ctx context.Context, name string) (bool, error) {
	if !s.acquire(ctx, name) {
		return false, ctx.Err()
	}
	s.pull(ctx, s.opts.Cluster.LivePeers(), "")
	return true, nil
}

// Unlock publishes what has been stored under the lock, and releases it.
func (s *Store) Unlock(ctx context.Context, name string) error {
	s.mu.Lock()
	drafts := s.drafts
	s.drafts = map[string]files{}
	s.mu.Unlock()
	for recordName, draft := range drafts {
		s.publish(ctx, recordName, draft)
	}
	s.release(ctx, name)
	return nil
}

// Store implements [certmagic.Storage].
func (s *Store) Store(ctx context.Context, key string, value []byte) error {
	s.edit(ctx, key, func(f files, file string) { f[file] = slices.Clone(value) })
	return nil
}

// Delete implements [certmagic.Storage]. A durable record is only ever replaced by a whole one,
// so a deletion from it lasts just until the lock is released.
func (s *Store) Delete(ctx context.Context, key string) error {
	s.edit(ctx, key, func(f files, file string) { delete(f, file) })
	return nil
}

func (s *Store) edit(ctx context.Context, key string, change func(f files, file string)) {
	name, file := split(key)
	edited := files{}
	s.mu.Lock()
	maps.Copy(edited, s.filesOf(name))
	change(edited, file)
	if isDurable(name) {
		s.drafts[name] = edited
	}
	s.mu.Unlock()
	if !isDurable(name) {
		s.publish(ctx, name, edited)
	}
}

// filesOf returns the files of a record, or of its draft if it has one. The caller must hold s.mu.
func (s *Store) filesOf(name string) files {
	if draft, ok := s.drafts[name]; ok {
		return draft
	}
	if r := s.records[name]; r != nil {
		return r.Files
	}
	return nil
}

// Load implements [certmagic.Storage].
func (s *Store) Load(_ context.Context, key string) ([]byte, error) {
	name, file := split(key)
	s.mu.RLock()
	defer s.mu.RUnlock()
	value, ok := s.filesOf(name)[file]
	if !ok {
		return nil, fmt.Errorf("%s: %w", key, fs.ErrNotExist)
	}
	return slices.Clone(value), nil
}

// Exists implements [certmagic.Storage].
func (s *Store) Exists(ctx context.Context, key string) bool {
	_, err := s.Stat(ctx, key)
	return err == nil
}

// Stat implements [certmagic.Storage].
func (s *Store) Stat(ctx context.Context, key string) (certmagic.KeyInfo, error) {
	if value, err := s.Load(ctx, key); err == nil {
		return certmagic.KeyInfo{Key: key, Size: int64(len(value)), IsTerminal: true}, nil
	}
	_, err := s.List(ctx, key, false)
	return certmagic.KeyInfo{Key: key}, err
}

// List implements [certmagic.Storage].
func (s *Store) List(_ context.Context, prefix string, recursive bool) (keys []string, _ error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for name, r := range s.records {
		for file := range r.Files {
			rest, beneath := strings.CutPrefix(path.Join(name, file), prefix+"/")
			if !recursive {
				rest, _, _ = strings.Cut(rest, "/")
			}
			if beneath {
				keys = append(keys, path.Join(prefix, rest))
			}
		}
	}
	if keys == nil {
		return nil, fmt.Errorf("%s: %w", prefix, fs.ErrNotExist)
	}
	slices.Sort(keys)
	return slices.Compact(keys), nil
}

// publish makes a record the newest of its name, here and at every peer.
func (s *Store) publish(ctx context.Context, name string, f files) {
	written := time.Now().UnixMilli()
	s.mu.RLock()
	if old := s.records[name]; old != nil {
		written = max(written, old.Written+1) // whatever the clock of its writer said
	}
	s.mu.RUnlock()
	batch := map[string]*record{name: {Files: f, Written: written}}
	if s.merge(batch) > 0 {
		s.push(ctx, batch)
	}
}

// merge takes those records that are whole and newer than this node's, and returns their number.
func (s *Store) merge(records map[string]*record) (taken int) {
	for name, r := range records {
		if r == nil || r.seal(name) != nil || !s.replace(name, r) {
			continue
		}
		taken++
		if isDurable(name) {
			s.save(name)
		}
	}
	return taken
}

func (s *Store) replace(name string, r *record) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.records[name]
	if (old == nil && len(s.records) >= maxRecords) || (old != nil && !r.version.after(old.version)) {
		return false
	}
	s.records[name] = r
	close(s.changed)
	s.changed = make(chan struct{})
	return true
}

// save writes records to the disk, and tries again those that it could not write before.
func (s *Store) save(names ...string) {
	s.saving.Lock()
	defer s.saving.Unlock()
	for _, name := range names {
		s.unsaved[name] = true
	}
	for name := range s.unsaved {
		s.mu.RLock()
		r := s.records[name]
		s.mu.RUnlock()
		if err := s.folder.write(name, r); err != nil {
			s.opts.Logger.Error("cannot keep a certificate or an account on disk; a restart would lose it", "cause", err)
			return
		}
		delete(s.unsaved, name)
	}
}
