package disk

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/cespare/xxhash/v2"
)

const (
	objectMagic      = "\x01obj"
	objectHeaderSize = 32
	// SmallSize is the most that is read with its head, and not sent from its file.
	SmallSize = 32 << 10
)

// ErrDamaged is the error for a file that is not as it was written.
var ErrDamaged = errors.New("the file is damaged")

// Object is what a file holds. The Body of one above SmallSize is left in the file.
type Object struct {
	Head []byte
	Body []byte
	Extent
}

// Extent is where in its file a body is.
type Extent struct {
	Offset, Length int64
	Checksum       uint64
}

// Write writes an entry's file, which appears whole or not at all. It does not wait for the
// disk: what a power cut spoils fails its checksum.
func (d *Dir) Write(e Entry, head, body []byte) (Extent, error) {
	at := Extent{objectHeaderSize + int64(len(head)), int64(len(body)), xxhash.Sum64(body)}
	start := startOfFile(head, at)

	path := d.path(e)
	err := replaceFile(path, false, start, body)
	if errors.Is(err, os.ErrNotExist) {
		err = os.MkdirAll(filepath.Dir(path), 0o700)
		if err == nil {
			err = replaceFile(path, false, start, body)
		}
	}
	return at, err
}

// Amend replaces the head in an entry's file by one that is no longer. A Read at the same
// time may find the file damaged.
func (d *Dir) Amend(e Entry, head []byte, at Extent) error {
	spare := int(at.Offset) - objectHeaderSize - len(head)
	if spare < 0 {
		return fmt.Errorf("%s: the new head is longer than the old", d.path(e))
	}
	defer d.amended.Store(true)
	start := startOfFile(append(slices.Clip(head), make([]byte, spare)...), at)
	return update(d.path(e), func(file *os.File) error { return writeAt(file, start, 0) })
}

// startOfFile returns all that comes before the body.
func startOfFile(head []byte, body Extent) []byte {
	start := append(make([]byte, 0, objectHeaderSize+len(head)), objectMagic...)
	start = binary.BigEndian.AppendUint32(start, uint32(len(head)))
	start = binary.BigEndian.AppendUint64(start, uint64(body.Length))
	start = binary.BigEndian.AppendUint64(start, body.Checksum)
	return append(binary.BigEndian.AppendUint64(start, checksum(start, head)), head...)
}

func checksum(parts ...[]byte) uint64 {
	digest := xxhash.New()
	for _, part := range parts {
		_, _ = digest.Write(part) // it never fails
	}
	return digest.Sum64()
}

func replaceFile(path string, sync bool, parts ...[]byte) error {
	file, err := os.OpenFile(path+temporary, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	for _, part := range parts {
		if err == nil && len(part) > 0 {
			_, err = file.Write(part)
		}
	}
	if err == nil && sync {
		err = file.Sync()
	}
	err = cmp.Or(err, file.Close())
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name()) // the next start tries again
	}
	return err
}

// Read reads an entry's file, and checks all that it returns.
func (d *Dir) Read(e Entry) (Object, error) {
	file, err := openExisting(d.path(e), os.O_RDONLY)
	if err != nil {
		return Object{}, err
	}
	defer file.Close()
	o, err := readObject(file, e.Size())
	if errors.Is(err, ErrDamaged) {
		err = fmt.Errorf("%s: %w", file.Name(), err)
	}
	return o, err
}

// readObject reads a file that is said to be at most limit bytes long.
func readObject(file io.ReaderAt, limit int64) (o Object, _ error) {
	const maxHead = 8 << 20
	start := make([]byte, blockSize)
	if limit <= SmallSize {
		start = make([]byte, limit)
	}
	n, err := file.ReadAt(start, 0)
	start = start[:n]
	if err != nil && !errors.Is(err, io.EOF) {
		return o, err
	}
	if n < objectHeaderSize || string(start[:4]) != objectMagic {
		return o, ErrDamaged
	}
	headSize := int64(binary.BigEndian.Uint32(start[4:]))
	o.Extent = Extent{objectHeaderSize + headSize, int64(binary.BigEndian.Uint64(start[8:])), binary.BigEndian.Uint64(start[16:])}
	if headSize > maxHead || o.Length < 0 || o.Length > limit-o.Offset {
		return o, ErrDamaged
	}
	if o.Offset > int64(n) {
		start = make([]byte, o.Offset)
		if _, err := file.ReadAt(start, 0); err != nil {
			return o, damagedIfShort(err)
		}
	}
	o.Head = start[objectHeaderSize:o.Offset]
	if checksum(start[:24], o.Head) != binary.BigEndian.Uint64(start[24:]) {
		return o, ErrDamaged
	}
	if limit <= SmallSize || o.Length == 0 {
		o.Body = append([]byte{}, start[o.Offset:]...)
		if int64(len(o.Body)) != o.Length || xxhash.Sum64(o.Body) != o.Checksum {
			return o, ErrDamaged
		}
	}
	return o, nil
}

func damagedIfShort(err error) error {
	if errors.Is(err, io.EOF) {
		return ErrDamaged
	}
	return err
}

// OpenBody opens a body that Read has left in its file. It stays readable if the file is removed.
func (d *Dir) OpenBody(e Entry, at Extent, verify bool) (*os.File, error) {
	file, err := openExisting(d.path(e), os.O_RDONLY)
	if err != nil || !verify {
		return file, err
	}
	digest := xxhash.New()
	n, err := io.Copy(digest, io.NewSectionReader(file, at.Offset, at.Length))
	if err == nil && (n != at.Length || digest.Sum64() != at.Checksum) {
		err = fmt.Errorf("%s: %w", file.Name(), ErrDamaged)
	}
	if err != nil {
		_ = file.Close() // it was only read
		return nil, err
	}
	return file, nil
}
