package disk

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
)

const (
	// Shards is the number of directories that hold objects. Each is listed by itself, so a
	// node can answer before it has listed all.
	Shards    = 1 << shardBits
	shardBits = 10

	blockSize = 4096
	temporary = ".tmp"
)

// Entry names the file of an object. It holds all that an index needs, so none is opened to make one.
type Entry struct {
	Key    uint64 // of its resource or segment
	ID     uint64 // of its variant
	Serial uint64 // higher in a later version
	Blocks uint32
	Cost   float32
}

const entrySize = 32

// ShardOf returns the shard of a key.
func ShardOf(key uint64) int { return int(key >> (64 - shardBits)) }

// BlocksFor returns the blocks that the file of an object takes, if its head and body together have size bytes.
func BlocksFor(size int64) uint32 {
	return uint32((objectHeaderSize + size + blockSize - 1) / blockSize)
}

// BlocksIn undoes [Entry.Size].
func BlocksIn(size int64) uint32 { return uint32(size / blockSize) }

// Size returns the bytes that the file takes.
func (e Entry) Size() int64 { return int64(e.Blocks) * blockSize }

func (e Entry) name() string {
	b := make([]byte, 0, entrySize)
	b = binary.BigEndian.AppendUint64(b, e.Key)
	b = binary.BigEndian.AppendUint64(b, e.ID)
	b = binary.BigEndian.AppendUint64(b, e.Serial)
	b = binary.BigEndian.AppendUint32(b, e.Blocks)
	return hex.EncodeToString(binary.BigEndian.AppendUint32(b, math.Float32bits(e.Cost)))
}

func parseEntry(name string) (_ Entry, valid bool) {
	var b [entrySize]byte
	if len(name) != 2*entrySize || strings.ContainsAny(name, "ABCDEF") {
		return Entry{}, false
	}
	_, err := hex.Decode(b[:], []byte(name))
	e := Entry{
		Key: binary.BigEndian.Uint64(b[:]), ID: binary.BigEndian.Uint64(b[8:]), Serial: binary.BigEndian.Uint64(b[16:]),
		Blocks: binary.BigEndian.Uint32(b[24:]), Cost: math.Float32frombits(binary.BigEndian.Uint32(b[28:])),
	}
	return e, err == nil && e.Blocks > 0 && e.Cost >= 0 && e.Cost <= math.MaxFloat32
}

func (d *Dir) shardPath(shard int) string {
	return fmt.Sprintf("%s%c%03x", d.objects, filepath.Separator, shard)
}

func (d *Dir) path(e Entry) string {
	return d.shardPath(ShardOf(e.Key)) + string(filepath.Separator) + e.name()
}

// List returns the entries of a shard, and removes what a crash has left half written. So
// it must come before any write to the shard.
func (d *Dir) List(shard int) (entries []Entry, _ error) {
	dir, err := os.Open(d.shardPath(shard))
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(0)
	for _, name := range names {
		if e, valid := parseEntry(name); valid && ShardOf(e.Key) == shard {
			entries = append(entries, e)
		} else if strings.HasSuffix(name, temporary) {
			_ = os.Remove(filepath.Join(dir.Name(), name)) // the next start tries again
		}
	}
	return entries, err
}

// Remove removes an entry's file, if it has one.
func (d *Dir) Remove(e Entry) error {
	if err := os.Remove(d.path(e)); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}
