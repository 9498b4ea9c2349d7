package certstore

import (
	"cmp"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// folder keeps durable records, each as a directory of its files. A record's time is that of its
// files. No key of certmagic's has a tilde, so that marks the directories of a replacement.
type folder string

const (
	replacedSuffix = "~old"
	maxFileSize    = 1 << 20
)

// read returns the records, and checks that more can be written.
func (f folder) read(damaged func(name string, cause error)) (map[string]*record, error) {
	if err := os.MkdirAll(string(f), 0o700); err != nil {
		return nil, err
	}
	probe, err := os.MkdirTemp(string(f), "~")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(probe) // if it stays, it is skipped below

	records := map[string]*record{}
	for _, pattern := range []string{certificateNames, accountNames} {
		dirs, _ := fs.Glob(os.DirFS(string(f)), pattern) // the patterns are valid
		for _, dir := range dirs {
			name := strings.TrimSuffix(dir, replacedSuffix) // left by a crash between the two renames of swap
			if strings.Contains(name, "~") || records[name] != nil {
				continue
			}
			if r, err := f.readRecord(dir, name); err != nil {
				damaged(dir, err)
			} else {
				records[name] = r
			}
		}
	}
	return records, nil
}

func (f folder) readRecord(dir, name string) (*record, error) {
	dir = filepath.Join(string(f), dir)
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	r := &record{Files: files{}}
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		info, err := os.Stat(path)
		if err != nil || !info.Mode().IsRegular() || info.Size() > maxFileSize {
			continue
		}
		r.Written = max(r.Written, info.ModTime().UnixMilli())
		r.Files[entry.Name()], err = os.ReadFile(path)
		if err != nil {
			return nil, err
		}
	}
	return r, r.seal(name)
}

// write replaces a record so that a crash leaves all of the old one, or all of the new.
func (f folder) write(name string, r *record) error {
	isThere := func() bool { // as when several nodes on one machine share the folder
		held, err := f.readRecord(name, name)
		return err == nil && held.version.Digest == r.version.Digest
	}
	if isThere() {
		return nil
	}
	dir := filepath.Join(string(f), name)
	if err := os.MkdirAll(filepath.Dir(dir), 0o700); err != nil {
		return err
	}
	fresh, err := os.MkdirTemp(filepath.Dir(dir), "~")
	if err != nil {
		return err
	}
	defer os.RemoveAll(fresh)
	for file, value := range r.Files {
		path := filepath.Join(fresh, file)
		if err := cmp.Or(os.WriteFile(path, value, 0o600), os.Chtimes(path, time.Time{}, time.UnixMilli(r.Written)), syncPath(path)); err != nil {
			return err
		}
	}
	if err := swap(fresh, dir); err != nil && !isThere() {
		return err
	}
	return nil
}

func swap(fresh, dir string) error {
	if err := syncPath(fresh); err != nil {
		return err
	}
	if _, err := os.Stat(dir); err == nil {
		if err := cmp.Or(os.RemoveAll(dir+replacedSuffix), os.Rename(dir, dir+replacedSuffix)); err != nil {
			return err
		}
	}
	if err := cmp.Or(os.Rename(fresh, dir), syncPath(filepath.Dir(dir))); err != nil {
		return err
	}
	return os.RemoveAll(dir + replacedSuffix)
}

func syncPath(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// Secret returns random text that stays the same across restarts, and is sent to no peer.
func (s *Store) Secret() []byte {
	path := filepath.Join(string(s.folder), "node.key")
	secret, err := os.ReadFile(path)
	if err != nil || len(secret) == 0 {
		secret = []byte(rand.Text())
		_ = os.WriteFile(path, secret, 0o600) // without it, the next start only makes another
	}
	return secret
}
