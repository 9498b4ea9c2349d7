package disk

import (
	"cmp"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"sync"

	"github.com/cespare/xxhash/v2"
)

const (
	journalMagic      = "\x01log"
	journalHeaderSize = 45
	maxJournalSize    = 64 << 20
	// A journal is rewritten when it has grown by its own size and this.
	journalSlack = 256 << 10
)

// Journal is records that must not be lost, or must be known to be. It is kept twice, and
// each copy begins with its length and checksum, so one that is cut short cannot pass for
// an earlier state. It is safe for concurrent use.
type Journal struct {
	paths [2]string

	mu        sync.Mutex
	header    journalHeader
	digest    *xxhash.Digest // of the records
	rewriteAt uint64         // 0 if the files are not known to be alike
}

type journalHeader struct {
	epoch, length, checksum uint64
	State
}

// State is what a journal holds beside its records.
type State struct {
	// Swept is a generation of the purge log as of which every file is good.
	Swept uint64
	// Peers is how many other nodes may make purges while this one is down, up to 255.
	Peers uint8
}

func (h journalHeader) encode() []byte {
	b := []byte(journalMagic)
	for _, field := range []uint64{h.epoch, h.length, h.checksum, h.Swept} {
		b = binary.BigEndian.AppendUint64(b, field)
	}
	b = append(b, h.Peers)
	return binary.BigEndian.AppendUint64(b, xxhash.Sum64(b))
}

// parseJournal ignores what follows the records, which a crash may have left.
func parseJournal(file []byte) (h journalHeader, records []byte, valid bool) {
	if len(file) < journalHeaderSize {
		return h, nil, false
	}
	field := func(i int) uint64 { return binary.BigEndian.Uint64(file[4+8*i:]) }
	h, records = journalHeader{field(0), field(1), field(2), State{field(3), file[36]}}, file[journalHeaderSize:]
	if string(h.encode()) != string(file[:journalHeaderSize]) || h.length > uint64(len(records)) {
		return journalHeader{}, nil, false
	}
	return h, records[:h.length], xxhash.Sum64(records[:h.length]) == h.checksum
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

// Change changes the state. It is stored by the next Append.
func (j *Journal) Change(change func(*State)) {
	j.mu.Lock()
	defer j.mu.Unlock()
	change(&j.header.State)
}

// Append adds records, which may be none, and waits for the disk. Now and then it asks for
// all, which stand for every record so far, and starts afresh with those.
//
// If it cannot store records, it removes the files, so that a later start gives up the
// objects. Another call may then bring them back.
func (j *Journal) Append(records []byte, all func() []byte) (err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.header.length+uint64(len(records)) < j.rewriteAt && j.extend(records) == nil {
		return nil
	}
	err = j.rewrite(all())
	if err != nil && len(records) > 0 {
		for _, path := range j.paths {
			_ = os.Remove(path) // on a read-only disk nothing more can be done
		}
	}
	return err
}

func (j *Journal) extend(records []byte) error {
	end := int64(journalHeaderSize + j.header.length)
	_, _ = j.digest.Write(records) // it never fails
	j.header.length, j.header.checksum = j.header.length+uint64(len(records)), j.digest.Sum64()
	for _, path := range j.paths {
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		_, err = file.WriteAt(records, end)
		if err == nil {
			_, err = file.WriteAt(j.header.encode(), 0)
		}
		if err := cmp.Or(err, file.Sync(), file.Close()); err != nil {
			return err
		}
	}
	return nil
}

func (j *Journal) rewrite(records []byte) error {
	j.digest, j.rewriteAt = xxhash.New(), 0
	_, _ = j.digest.Write(records) // it never fails
	j.header.length, j.header.checksum = uint64(len(records)), j.digest.Sum64()
	for _, path := range j.paths {
		if err := replaceFile(path, true, j.header.encode(), records); err != nil {
			return err
		}
	}
	if err := syncDir(filepath.Dir(j.paths[0])); err != nil {
		return err
	}
	j.rewriteAt = 2*j.header.length + journalSlack
	return nil
}
