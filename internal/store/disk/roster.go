package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

const (
	rosterMagic   = "\x02ros"
	maxRosterSize = 16 << 20
)

func (d *Dir) rosterPath() string { return filepath.Join(d.root, "roster") }

// WriteRoster stores what the node knows of its fleet.
func (d *Dir) WriteRoster(roster []byte) error {
	return replaceFile(d.rosterPath(), true, binary.BigEndian.AppendUint64([]byte(rosterMagic), checksum(roster)), roster)
}

// ReadRoster returns what WriteRoster was given last, or nil if it has never been called.
func (d *Dir) ReadRoster() ([]byte, error) {
	file, err := os.Open(d.rosterPath())
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxRosterSize))
	if err != nil {
		return nil, err
	}
	rest, marked := bytes.CutPrefix(content, []byte(rosterMagic))
	if !marked || len(rest) < 8 || binary.BigEndian.Uint64(rest) != checksum(rest[8:]) {
		return nil, fmt.Errorf("%s: %w", file.Name(), ErrDamaged)
	}
	return rest[8:], nil
}
