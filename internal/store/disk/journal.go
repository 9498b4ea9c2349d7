package disk

import (
	"cmp"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/cespare/xxhash/v2"
)

const (
	// Format 1 has bare records under one checksum. Format 2 has them in frames, each with its own.
	journalMagic1, journalMagic = "\x01log", "\x02log"

	journalHeaderSize = 45
	frameHeaderSize   = 12
	maxJournalSize    = 1 << 30
	// A journal is rewritten when it has grown by its own size and journalSlack, or when
	// maxUnsynced bytes of it wait for a sync.
	journalSlack = 256 << 10
	maxUnsynced  = 16 << 20
)

// Journal stores the purge log, whose loss must never go unnoticed. It is kept in two files. Each
// begins with how much of it has been synced, so a file that is cut short cannot pass for an earlier
// state. Only one goroutine may call Append and Rewrite; any may call the other methods.
type Journal struct {
	paths   [2]string
	syncing sync.Mutex // held by Sync and Rewrite

	mu        sync.Mutex
	header    journalHeader
	unsynced  []byte // frames that only the first copy has, after header.length
	rewriteAt uint64 // 0 if the files are not known to be alike
}

type journalHeader struct {
	magic                   string
	epoch, length, checksum uint64
	State
}

// State is what a journal holds beside its records.
type State struct {
	// Swept is the generation of the purge log up to which every file has been checked.
	Swept uint64
	// Peers is how many other nodes may make purges while this one is down, up to 255.
	Peers uint8
}

func (h journalHeader) encode() []byte {
	b := []byte(h.magic)
	for _, field := range []uint64{h.epoch, h.length, h.checksum, h.Swept} {
		b = binary.BigEndian.AppendUint64(b, field)
	}
	b = append(b, h.Peers)
	return binary.BigEndian.AppendUint64(b, xxhash.Sum64(b))
}

func frameHeader(parts [][]byte) (header []byte, frameSize uint64) {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	header = binary.BigEndian.AppendUint32(nil, uint32(size))
	return binary.BigEndian.AppendUint64(header, checksum(parts...)), uint64(frameHeaderSize + size)
}

// parseJournal returns the records of a journal file, whose bytes it overwrites to join them. It also
// accepts whole frames beyond the synced length, and ignores anything else that a crash has left there.
func parseJournal(file []byte) (h journalHeader, records []byte, valid bool) {
	if len(file) < journalHeaderSize {
		return h, nil, false
	}
	field := func(i int) uint64 { return binary.BigEndian.Uint64(file[4+8*i:]) }
	h = journalHeader{string(file[:4]), field(0), field(1), field(2), State{field(3), file[36]}}
	body := file[journalHeaderSize:]
	if string(h.encode()) != string(file[:journalHeaderSize]) || h.length > uint64(len(body)) {
		return journalHeader{}, nil, false
	}
	if h.magic == journalMagic1 {
		return h, body[:h.length], xxhash.Sum64(body[:h.length]) == h.checksum
	}

	records, rest := body[:0], body
	for len(rest) >= frameHeaderSize {
		end := frameHeaderSize + uint64(binary.BigEndian.Uint32(rest))
		if end > uint64(len(rest)) || xxhash.Sum64(rest[frameHeaderSize:end]) != binary.BigEndian.Uint64(rest[4:]) {
			break
		}
		records, rest = append(records, rest[frameHeaderSize:end]...), rest[end:]
	}
	return h, records, h.magic == journalMagic && uint64(len(body)-len(rest)) >= h.length
}

// readJournal takes the first copy if it is whole, since that is written first.
func readJournal(root string) (j *Journal, records []byte, damage int) {
	j = &Journal{paths: [2]string{filepath.Join(root, "purges.1"), filepath.Join(root, "purges.2")}}
	for _, path := range j.paths {
		var file []byte
		info, err := os.Stat(path)
		if err == nil && info.Size() <= maxJournalSize {
			file, _ = os.ReadFile(path) // what cannot be read is not valid
		}
		if h, found, valid := parseJournal(file); valid && j.header.epoch == 0 {
			j.header, records = h, found
		} else if !valid && !errors.Is(err, os.ErrNotExist) {
			damage++
		}
	}
	return j, records, damage
}

// State returns the state as it was last set.
func (j *Journal) State() State {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.header.State
}

// Change changes the state. It is stored by the next Sync or Rewrite.
func (j *Journal) Change(change func(*State)) {
	j.mu.Lock()
	defer j.mu.Unlock()
	change(&j.header.State)
}

// NeedsRewrite reports whether the next records must go to Rewrite, and not to Append.
func (j *Journal) NeedsRewrite() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.end() >= j.rewriteAt || len(j.unsynced) > maxUnsynced
}

func (j *Journal) end() uint64 { return j.header.length + uint64(len(j.unsynced)) }

// Append adds records, which then outlast the process, but not yet a power cut.
func (j *Journal) Append(parts ...[]byte) error {
	frame, _ := frameHeader(parts)
	frame = append(frame, slices.Concat(parts...)...)
	j.mu.Lock()
	end := j.end()
	j.mu.Unlock()

	err := update(j.paths[0], func(file *os.File) error { return writeAt(file, frame, journalHeaderSize+end) })

	j.mu.Lock()
	defer j.mu.Unlock()
	j.unsynced = append(j.unsynced, frame...)
	if err != nil {
		j.rewriteAt = 0
	}
	return err
}

var errUnlike = errors.New("the copies of the log have yet to be rewritten")

// Sync makes the state, and what has been appended, outlast a power cut. It holds up no Append.
// While one copy is being changed, the other is whole on the disk.
func (j *Journal) Sync() error {
	j.syncing.Lock()
	defer j.syncing.Unlock()
	j.mu.Lock()
	header, frames, alike := j.header, j.unsynced, j.rewriteAt > 0
	j.mu.Unlock()
	if !alike {
		return errUnlike
	}
	start := journalHeaderSize + header.length
	header.length += uint64(len(frames))

	err := update(j.paths[0], func(file *os.File) error {
		if err := file.Sync(); err != nil {
			return err
		}
		return writeAt(file, header.encode(), 0)
	})
	if err == nil {
		err = update(j.paths[1], func(file *os.File) error {
			return cmp.Or(writeAt(file, frames, start), writeAt(file, header.encode(), 0), file.Sync())
		})
	}

	j.mu.Lock()
	defer j.mu.Unlock()
	j.header.length, j.unsynced = header.length, slices.Clone(j.unsynced[len(frames):])
	if err != nil {
		j.rewriteAt = 0
	}
	return err
}

// Rewrite starts afresh with records that stand for all so far, and waits for the disk.
func (j *Journal) Rewrite(parts ...[]byte) error {
	j.syncing.Lock()
	defer j.syncing.Unlock()
	frame, size := frameHeader(parts)
	j.mu.Lock()
	j.header.magic, j.header.length, j.header.checksum, j.unsynced, j.rewriteAt = journalMagic, size, 0, nil, 0
	parts = append([][]byte{j.header.encode(), frame}, parts...)
	j.mu.Unlock()

	for _, path := range j.paths {
		if err := replaceFile(path, true, parts...); err != nil {
			return err
		}
	}
	if err := syncDir(filepath.Dir(j.paths[0])); err != nil {
		return err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.rewriteAt = 2*size + journalSlack
	return nil
}

// Abandon removes the journal's files after records could not be stored, so that the next start
// discards the objects and serves none that was purged. A Rewrite brings the files back.
func (j *Journal) Abandon() {
	for _, path := range j.paths {
		_ = os.Remove(path) // on a read-only disk nothing more can be done
	}
}

func update(path string, change func(*os.File) error) error {
	file, err := openExisting(path, os.O_WRONLY)
	if err != nil {
		return err
	}
	return cmp.Or(change(file), file.Close())
}

func writeAt(file *os.File, data []byte, offset uint64) error {
	_, err := file.WriteAt(data, int64(offset))
	return err
}
