package store

import (
	"errors"
	"io"
	"os"
	"slices"
	"sync/atomic"

	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// fileWriter is a connection that can send part of a file without copying it.
type fileWriter interface {
	// SendFile returns io.ErrUnexpectedEOF if the file ends too soon. inMemory says that it is a memfd.
	SendFile(file *os.File, offset, length int64, inMemory bool) (sent int64, err error)
}

// FileBody reads a body from an open file: the disk tier's, or a slab.
type FileBody struct {
	file   *os.File
	offset int64
	spans  []httpcache.Span // what is left to read
	whole  [1]httpcache.Span
	cut    bool // the file has been found too short

	closed atomic.Bool
	// One of these is set.
	done func(cut bool)
	slab *slab
}

// NewFileBody returns a body whose Close calls done.
func NewFileBody(file *os.File, offset, length int64, done func(cut bool)) *FileBody {
	b := &FileBody{done: done}
	b.cover(file, offset, length)
	return b
}

func (b *FileBody) cover(file *os.File, offset, length int64) {
	b.file, b.offset, b.whole[0] = file, offset, httpcache.Span{End: length}
	b.spans = b.whole[:]
}

// Select has the body yield only these spans, one after another.
func (b *FileBody) Select(spans []httpcache.Span) { b.spans = slices.Clone(spans) }

func (b *FileBody) Read(p []byte) (int, error) {
	if len(b.spans) == 0 {
		return 0, io.EOF
	}
	n, err := b.file.ReadAt(p[:min(int64(len(p)), b.spans[0].Len())], b.offset+b.spans[0].Start)
	if b.closed.Load() { // a slab that is released meanwhile reads as zeros
		return 0, os.ErrClosed
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, b.advance(int64(n), err)
}

func (b *FileBody) advance(n int64, err error) error {
	b.spans[0].Start += n
	if b.spans[0].Len() == 0 {
		b.spans = b.spans[1:]
	}
	b.cut = b.cut || errors.Is(err, io.ErrUnexpectedEOF)
	return err
}

// WriteTo uses sendfile if w can.
func (b *FileBody) WriteTo(w io.Writer) (written int64, err error) {
	to, can := w.(fileWriter)
	if !can {
		return io.Copy(w, struct{ io.Reader }{b})
	}
	for len(b.spans) > 0 && err == nil {
		n, sendErr := to.SendFile(b.file, b.offset+b.spans[0].Start, b.spans[0].Len(), b.slab != nil)
		written, err = written+n, b.advance(n, sendErr)
	}
	return written, err
}

// Trailer implements [message.Body].
func (*FileBody) Trailer() message.Header { return "" }

// Close implements [message.Body].
func (b *FileBody) Close() error {
	switch {
	case b.closed.Swap(true):
	case b.slab != nil:
		b.slab.release()
	default:
		b.done(b.cut)
	}
	return nil
}

// Recycle lets another hit use a closed body, so that it allocates nothing. Nobody else may refer to it.
func (b *FileBody) Recycle() {
	if slab := b.slab; slab != nil {
		*b = FileBody{}
		slab.file.bodies.Put(b)
	}
}
