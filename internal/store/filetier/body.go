package filetier

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// fileWriter is a connection that can send part of a file without copying it.
type fileWriter interface {
	// SendFile returns io.ErrUnexpectedEOF if the file ends too soon.
	SendFile(file *os.File, offset, length int64) (sent int64, err error)
}

// storedBody is a [store.DiskBody].
type storedBody struct {
	entry  *diskEntry
	extent disk.Extent
}

func (b storedBody) Length() int64 { return b.extent.Length }

// Open verifies the body's checksum the first time.
func (b storedBody) Open(damaged func()) (message.Body, bool) {
	e := b.entry
	file, err := e.tier.opts.Dir.OpenBody(e.file(), b.extent, !e.verified.Load())
	if err != nil {
		e.fail(err)
		return nil, false
	}
	e.verified.Store(true)
	return newFileBody(file, b.extent.Offset, b.extent.Length, func(cut bool) {
		_ = file.Close() // it was only read
		if cut {
			e.fail(fmt.Errorf("%s: %w", file.Name(), disk.ErrDamaged))
			damaged()
		}
	}), true
}

// fileBody reads a body from its open file.
type fileBody struct {
	file   *os.File
	offset int64
	spans  []httpcache.Span // what is left to read
	whole  [1]httpcache.Span
	cut    bool // the file has been found too short
	done   func(cut bool)
}

func newFileBody(file *os.File, offset, length int64, done func(cut bool)) *fileBody {
	b := &fileBody{file: file, offset: offset, whole: [1]httpcache.Span{{End: length}}, done: done}
	b.spans = b.whole[:]
	return b
}

// Select has the body yield only these spans, one after another.
func (b *fileBody) Select(spans []httpcache.Span) { b.spans = slices.Clone(spans) }

func (b *fileBody) Read(p []byte) (int, error) {
	if len(b.spans) == 0 {
		return 0, io.EOF
	}
	n, err := b.file.ReadAt(p[:min(int64(len(p)), b.spans[0].Len())], b.offset+b.spans[0].Start)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, b.advance(int64(n), err)
}

func (b *fileBody) advance(n int64, err error) error {
	b.spans[0].Start += n
	if b.spans[0].Len() == 0 {
		b.spans = b.spans[1:]
	}
	b.cut = b.cut || errors.Is(err, io.ErrUnexpectedEOF)
	return err
}

func (b *fileBody) WriteTo(w io.Writer) (written int64, err error) {
	to, can := w.(fileWriter)
	if !can {
		return io.Copy(w, struct{ io.Reader }{b})
	}
	for len(b.spans) > 0 && err == nil {
		n, sendErr := to.SendFile(b.file, b.offset+b.spans[0].Start, b.spans[0].Len())
		written, err = written+n, b.advance(n, sendErr)
	}
	return written, err
}

func (*fileBody) Trailer() message.Header { return "" }

func (b *fileBody) Close() error {
	if b.done != nil {
		b.done(b.cut)
		b.done = nil
	}
	return nil
}
