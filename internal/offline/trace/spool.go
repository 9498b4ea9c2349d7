package trace

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"iter"
	"math"
	"os"

	"github.com/cairnproxy/cairn/internal/offline/replay"
)

const recordSize = 8 + 8 + 4

// Spool keeps requests in a temporary file, so that a trace is parsed once, even
// from a pipe, and replayed any number of times without being held in memory.
type Spool struct {
	file    *os.File
	writer  *bufio.Writer
	records int64
}

// NewSpool returns an empty spool, which the caller must close.
func NewSpool() (*Spool, error) {
	file, err := os.CreateTemp("", "cairn-trace-")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(file.Name()) // where that works, not even a kill leaves it behind
	return &Spool{file: file, writer: bufio.NewWriterSize(file, 64<<10)}, nil
}

// Add appends a request.
func (s *Spool) Add(r replay.Request) error {
	record := binary.LittleEndian.AppendUint64(s.writer.AvailableBuffer(), r.Key)
	record = binary.LittleEndian.AppendUint64(record, uint64(r.Size))
	_, err := s.writer.Write(binary.LittleEndian.AppendUint32(record, math.Float32bits(r.Cost)))
	s.records++
	return err
}

// Flush makes all that has been added readable.
func (s *Spool) Flush() error { return s.writer.Flush() }

// Requests returns the requests, and a function that says afterwards whether all
// could be read. Any number of these may run at once.
func (s *Spool) Requests() (iter.Seq[replay.Request], func() error) {
	var err error
	return func(yield func(replay.Request) bool) {
		from := bufio.NewReaderSize(io.NewSectionReader(s.file, 0, s.records*recordSize), 64<<10)
		record := make([]byte, recordSize)
		for range s.records {
			_, err = io.ReadFull(from, record)
			if err != nil || !yield(replay.Request{
				Key:  binary.LittleEndian.Uint64(record),
				Size: int64(binary.LittleEndian.Uint64(record[8:])),
				Cost: math.Float32frombits(binary.LittleEndian.Uint32(record[16:])),
			}) {
				return
			}
		}
	}, func() error { return err }
}

// Close removes the file.
func (s *Spool) Close() error {
	err := s.file.Close()
	if removed := os.Remove(s.file.Name()); !errors.Is(removed, os.ErrNotExist) {
		err = errors.Join(err, removed)
	}
	return err
}
