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
	file, err := createTemp()
	if err != nil {
		return nil, err
	}
	return &Spool{file: file, writer: bufio.NewWriterSize(file, 64<<10)}, nil
}

// Add appends a request.
func (s *Spool) Add(r replay.Request) error {
	_, err := s.writer.Write(appendRequest(s.writer.AvailableBuffer(), r))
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
			if err != nil || !yield(decodeRequest(record)) {
				return
			}
		}
	}, func() error { return err }
}

// Close removes the file.
func (s *Spool) Close() error { return removeTemp(s.file) }

func appendRequest(dst []byte, r replay.Request) []byte {
	dst = binary.LittleEndian.AppendUint64(dst, r.Key)
	dst = binary.LittleEndian.AppendUint64(dst, uint64(r.Size))
	return binary.LittleEndian.AppendUint32(dst, math.Float32bits(r.Cost))
}

func decodeRequest(record []byte) replay.Request {
	return replay.Request{
		Key:  binary.LittleEndian.Uint64(record),
		Size: int64(binary.LittleEndian.Uint64(record[8:])),
		Cost: math.Float32frombits(binary.LittleEndian.Uint32(record[16:])),
	}
}

func createTemp() (*os.File, error) {
	file, err := os.CreateTemp("", "cairn-trace-")
	if err == nil {
		_ = os.Remove(file.Name()) // where that works, not even a kill leaves it behind
	}
	return file, err
}

func removeTemp(file *os.File) error {
	err := file.Close()
	if removed := os.Remove(file.Name()); !errors.Is(removed, os.ErrNotExist) {
		err = errors.Join(err, removed)
	}
	return err
}
