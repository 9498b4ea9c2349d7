package disk

import (
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
)

const (
	noteSize     = 8
	maxNotesSize = 8 << 20
)

// Notes is a file of keys that have yet to reach the log of purges. It is never synced, so it outlasts
// the process but not a power cut. It has no checksum, since a damaged key only purges in vain.
type Notes struct {
	file *os.File
	size int64
}

// OpenNotes returns the file, and the keys that it holds.
func (d *Dir) OpenNotes() (*Notes, []uint64, error) {
	file, err := os.OpenFile(filepath.Join(d.root, "notes"), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, nil, err
	}
	content, err := io.ReadAll(io.LimitReader(file, maxNotesSize))
	if err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	var keys []uint64
	for note := range slices.Chunk(content, noteSize) {
		if len(note) == noteSize {
			keys = append(keys, binary.BigEndian.Uint64(note))
		}
	}
	return &Notes{file, int64(len(keys)) * noteSize}, keys, nil
}

// IsEmpty reports whether the file holds no key.
func (n *Notes) IsEmpty() bool { return n.size == 0 }

// Append adds keys, unless the file is full.
func (n *Notes) Append(keys []uint64) error {
	if n.size >= maxNotesSize {
		return errors.New("the log of purges is too far behind")
	}
	notes := make([]byte, 0, len(keys)*noteSize)
	for _, key := range keys {
		notes = binary.BigEndian.AppendUint64(notes, key)
	}
	if _, err := n.file.WriteAt(notes, n.size); err != nil {
		return err
	}
	n.size += int64(len(notes))
	return nil
}

// Clear empties the file.
func (n *Notes) Clear() error {
	n.size = 0
	return n.file.Truncate(0)
}

// Close closes the file. The keys stay in it for the next process.
func (n *Notes) Close() error { return n.file.Close() }
