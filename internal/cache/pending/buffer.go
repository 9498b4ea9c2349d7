package pending

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/internal/http/message"
)

const (
	firstCapacity = 8 << 10 // for a body of unknown length
	windowSize    = 64 << 10
	maxLag        = 2 * time.Second
)

// The reasons why a body cannot be kept.
var (
	ErrTooLarge = errors.New("the body is over the size limit")
	ErrNoRoom   = errors.New("there is no memory for the body")
)

// The other ways in which a body can end early.
var (
	ErrAbandoned  = errors.New("nobody is reading the body")
	ErrLeftBehind = errors.New("the body outgrew its buffer, and others read it faster")
	errLength     = errors.New("the body is not of the length announced")
)

// Memory is the budget from which buffers reserve their bytes.
type Memory interface {
	Reserve(size int64) bool
	Release(size int64)
	// ReleaseTo is Release for a whole body, which put then stores.
	ReleaseTo(size int64, put func())
}

// Buffer holds a body as it arrives. Readers come and go, and none holds back
// another or the fetch.
//
// A body of unknown length may outgrow the buffer. From then on it is only passed
// through, to those who are already reading, at the pace of the slowest. One that
// keeps another waiting for maxLag is left behind.
type Buffer struct {
	// Wanted, if set, says whether a body that nobody is reading is still worth having.
	Wanted func() bool

	length, limit int64
	memory        Memory
	reserved      int64

	mu      sync.Mutex
	changed sync.Cond
	data    []byte // what readers may see
	offset  int64  // of data within the body
	passing bool   // it has outgrown the buffer
	err     error  // io.EOF when whole
	trailer message.Header
	readers map[*reader]struct{}
	abandon func() // ends the fetch
}

// NewBuffer makes room for a body of the given length, which may be unknown, and
// of at most limit bytes. The caller must call Fill.
func NewBuffer(length, limit int64, memory Memory) (*Buffer, error) {
	if length > limit {
		return nil, ErrTooLarge
	}
	b := &Buffer{length: length, limit: limit, memory: memory, reserved: length, readers: map[*reader]struct{}{}}
	b.changed.L = &b.mu
	if length == message.UnknownLength {
		b.reserved = min(firstCapacity, limit)
	}
	if !memory.Reserve(b.reserved) {
		return nil, ErrNoRoom
	}
	// Grow rounds up as the allocator does, so the capacity is the true cost.
	b.data = slices.Grow([]byte(nil), int(b.reserved))
	return b, nil
}

// Fill reads src to its end. It calls settled once, as soon as the body's fate is
// known, with the whole body or the reason why it cannot be kept. Readers get the
// last bytes only after that, so a client that has a whole body finds it stored.
// abandon must make a Read of src return.
func (b *Buffer) Fill(src message.Body, abandon func(), settled func(whole []byte, err error)) {
	data, err := b.collect(strictEOF{src})
	whole := errors.Is(err, io.EOF)
	if whole && b.length == message.UnknownLength {
		data = slices.Clone(data)
	}
	if whole {
		b.memory.ReleaseTo(b.reserved, func() { settled(data, nil) })
	} else {
		b.memory.Release(b.reserved)
		settled(nil, err)
	}

	if errors.Is(err, ErrTooLarge) || errors.Is(err, ErrNoRoom) {
		data, err = b.pass(strictEOF{src}, data, abandon)
	} else if !whole {
		data = b.data // without any last bytes that were held back
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.data, b.err, b.trailer = data, err, src.Trailer()
	b.changed.Broadcast()
}

// strictEOF keeps a failure that wraps io.EOF from passing for the end of a body.
type strictEOF struct{ src io.Reader }

func (s strictEOF) Read(p []byte) (int, error) {
	n, err := s.src.Read(p)
	if err != io.EOF && errors.Is(err, io.EOF) { //nolint:errorlint // the two are to be told apart
		err = fmt.Errorf("%w: %s", io.ErrUnexpectedEOF, err.Error())
	}
	return n, err
}

// collect reads until src ends or the buffer can grow no more.
func (b *Buffer) collect(src io.Reader) ([]byte, error) {
	data := b.data
	for {
		if int64(len(data)) == b.length {
			return data, expectEnd(src)
		}
		if int64(len(data)) == b.reserved {
			// One byte over the limit shows whether the body ends at it.
			more := min(b.reserved, b.limit+1-b.reserved)
			if more == 0 {
				return data, ErrTooLarge
			}
			if !b.memory.Reserve(more) {
				return data, ErrNoRoom
			}
			b.reserved += more
			data = slices.Grow(data, int(more))
		}
		n, err := src.Read(data[len(data):b.reserved])
		data = data[:len(data)+n]
		complete := int64(len(data)) == b.length
		if n > 0 && !complete && b.publish(data) == 0 && b.Wanted != nil && !b.Wanted() {
			return data, ErrAbandoned
		}
		switch {
		case errors.Is(err, io.EOF) && b.length != message.UnknownLength && !complete:
			return data, errLength
		case errors.Is(err, io.EOF) && int64(len(data)) > b.limit:
			return data, ErrTooLarge
		case err != nil:
			return data, err
		}
	}
}

func expectEnd(src io.Reader) error {
	var extra [1]byte
	if _, err := io.ReadFull(src, extra[:]); err != nil {
		return err
	}
	return errLength
}

func (b *Buffer) publish(data []byte) (readers int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.data = data
	b.changed.Broadcast()
	return len(b.readers)
}

// pass hands on the rest of src a window at a time, and returns the last one.
func (b *Buffer) pass(src io.Reader, data []byte, abandon func()) ([]byte, error) {
	window := make([]byte, windowSize)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.passing, b.abandon = true, abandon
	for {
		b.data = data
		b.changed.Broadcast()
		b.awaitReaders()
		if len(b.readers) == 0 {
			return nil, ErrAbandoned
		}
		b.offset, b.data = b.offset+int64(len(data)), nil

		b.mu.Unlock()
		n, err := src.Read(window)
		b.mu.Lock()
		data = window[:n]
		if err != nil {
			return data, err
		}
	}
}

// awaitReaders waits, under the lock, until no reader has any of data left to read.
func (b *Buffer) awaitReaders() {
	var patience *time.Timer
	expired := false
	for {
		var lagging []*reader
		for r := range b.readers {
			if r.offset < b.offset+int64(len(b.data)) {
				lagging = append(lagging, r)
			}
		}
		switch holdsBack := len(lagging) < len(b.readers); {
		case lagging == nil:
			return
		case holdsBack && expired:
			for _, r := range lagging {
				r.left = ErrLeftBehind
				delete(b.readers, r)
			}
			return
		case holdsBack && patience == nil:
			patience = time.AfterFunc(maxLag, func() {
				b.mu.Lock()
				defer b.mu.Unlock()
				expired = true
				b.changed.Broadcast()
			})
			defer patience.Stop()
		}
		b.changed.Wait()
	}
}

// NewReader returns a reader of the body from its start, which is closed when ctx
// ends, or nil if the start is gone.
func (b *Buffer) NewReader(ctx context.Context) message.Body {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.passing {
		return nil
	}
	r := &reader{buffer: b}
	b.readers[r] = struct{}{}
	r.unwatch = context.AfterFunc(ctx, r.leave)
	return r
}

type reader struct {
	buffer  *Buffer
	offset  int64
	left    error // why it reads no more
	unwatch func() bool
}

func (r *reader) Read(p []byte) (int, error) {
	b := r.buffer
	b.mu.Lock()
	defer b.mu.Unlock()
	for r.left == nil {
		if unread := b.data[r.offset-b.offset:]; len(unread) > 0 {
			n := copy(p, unread)
			r.offset += int64(n)
			if b.passing && n == len(unread) {
				b.changed.Broadcast()
			}
			return n, nil
		}
		if b.err != nil {
			return 0, b.err
		}
		b.changed.Wait()
	}
	return 0, r.left
}

func (r *reader) Trailer() message.Header {
	r.buffer.mu.Lock()
	defer r.buffer.mu.Unlock()
	return r.buffer.trailer
}

func (r *reader) Close() error {
	r.unwatch()
	r.leave()
	return nil
}

func (r *reader) leave() {
	b := r.buffer
	b.mu.Lock()
	defer b.mu.Unlock()
	r.left = ErrAbandoned
	delete(b.readers, r)
	b.changed.Broadcast()
	if b.passing && len(b.readers) == 0 {
		b.abandon()
	}
}
