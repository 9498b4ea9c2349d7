// Package mux shares one connection among streams, for HTTP/2 and the peer protocol alike. A
// [Sender] batches their frames and takes their bodies in turn, and an [Inbox] holds what one
// stream has received, under flow control. The protocols supply the framing.
package mux

import (
	"io"
	"runtime"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/base/tasks"
)

const (
	// A batch is what one write takes. It grows while writes are quick, and falls back when one
	// is slow, so that on a slow link a small response never waits behind much.
	minBatch  = 16 << 10
	maxBatch  = 128 << 10
	slowWrite = 20 * time.Millisecond

	// A batch smaller than yieldBelow is held back for one yield to the scheduler, so that other
	// goroutines can add their frames to the same write.
	yieldBelow = 4 << 10
)

// Framing is how a protocol wraps the data of its streams.
type Framing struct {
	HeaderSize int
	MaxData    int // in one frame
	// AppendHeader appends the header of a frame of size bytes of data.
	AppendHeader func(dst []byte, stream uint32, size int, last bool) []byte
}

// Stream is the sending side of a stream.
type Stream struct {
	ID uint32
	// Window is how much the other end is ready for. Change it with [Sender.Credit].
	Window int64
	// Owner is told when data that [Sender.Send] had to queue has all been framed.
	Owner interface{ Drained() }
	// Sent counts the bytes of data that have been framed.
	Sent int64

	data      []byte
	last      bool
	scheduled bool
	next      *Stream
}

// Pending reports whether the stream has data queued.
func (s *Stream) Pending() bool { return len(s.data) > 0 }

// Sender owns the writing side of a connection. Its owner's lock must be held for every method
// but Flush and Run. Nothing is written before a Flush.
type Sender struct {
	// Window is how much the other end is ready for, over all streams. Flush after raising it.
	Window int64

	lock    *sync.Mutex
	conn    io.Writer
	framing Framing
	buffers *socket.Buffers
	wake    tasks.Signal

	frames      *socket.Buffer // ready to be written; nil if there are none
	first, last *Stream        // the queue of streams that have data and an open window
	batchSize   int
	closing     bool
}

// NewSender returns a sender, whose Run the caller must start.
func NewSender(lock *sync.Mutex, conn io.Writer, window int64, framing Framing, buffers *socket.Buffers) *Sender {
	return &Sender{Window: window, lock: lock, conn: conn, framing: framing, buffers: buffers, wake: tasks.NewSignal(), batchSize: minBatch}
}

// Write queues whole frames, which go ahead of any data that is still queued. It never fails.
func (s *Sender) Write(frames []byte) (int, error) {
	if !s.closing {
		s.frames = s.buffers.Grow(s.frames, len(frames))
		s.frames.Bytes = append(s.frames.Bytes, frames...)
	}
	return len(frames), nil
}

// Backlog returns the size of the frames that wait for the write under way.
func (s *Sender) Backlog() int {
	if s.frames == nil {
		return 0
	}
	return len(s.frames.Bytes)
}

// HasWork reports whether a Flush would have anything written.
func (s *Sender) HasWork() bool { return s.frames != nil || (s.first != nil && s.Window > 0) }

// Send frames a stream's next data, if that is small and the windows allow. Otherwise it queues
// the data, which must then stay unchanged until the Owner is told, and reports false.
func (s *Sender) Send(stream *Stream, data []byte, last bool) (done bool) {
	stream.data, stream.last = data, last
	size := int64(len(data))
	if size == 0 || (size <= min(s.Window, stream.Window) && s.Backlog()+len(data) <= s.batchSize) {
		for s.frame(stream, len(data)) {
		}
		return true
	}
	s.schedule(stream)
	return false
}

// Credit changes a stream's window. Flush after raising it.
func (s *Sender) Credit(stream *Stream, bytes int64) {
	stream.Window += bytes
	s.schedule(stream)
}

// Cancel drops what a stream has queued.
func (s *Sender) Cancel(stream *Stream) {
	stream.data = nil
	if !stream.scheduled {
		return
	}
	link, before := &s.first, (*Stream)(nil)
	for *link != stream {
		link, before = &(*link).next, *link
	}
	*link, stream.next, stream.scheduled = stream.next, nil, false
	if s.last == stream {
		s.last = before
	}
}

// schedule gives a stream a turn after the others.
func (s *Sender) schedule(stream *Stream) {
	if stream.scheduled || !stream.Pending() || stream.Window <= 0 {
		return
	}
	if s.first == nil {
		s.first = stream
	} else {
		s.last.next = stream
	}
	s.last, stream.scheduled = stream, true
}

// frame makes one frame of at most limit bytes, and reports whether the stream has more.
func (s *Sender) frame(stream *Stream, limit int) (more bool) {
	size := min(len(stream.data), s.framing.MaxData, limit)
	more = size < len(stream.data)
	s.frames = s.buffers.Grow(s.frames, s.framing.HeaderSize+size)
	s.frames.Bytes = append(s.framing.AppendHeader(s.frames.Bytes, stream.ID, size, stream.last && !more), stream.data[:size]...)
	s.Window -= int64(size)
	stream.Window -= int64(size)
	stream.Sent += int64(size)
	stream.data = stream.data[size:]
	if !more {
		stream.data = nil
	}
	return more
}

// fillBatch adds a frame of each queued stream in turn, until the batch has batchSize bytes, which is
// a whole number of TLS records. If small responses have filled the batch already, the queued streams
// still get half of minBatch, so that they are not starved.
func (s *Sender) fillBatch() {
	size := max(s.batchSize, s.Backlog()+minBatch/2)
	for s.first != nil && s.Window > 0 && !s.closing {
		room := size - s.Backlog() - s.framing.HeaderSize
		if room <= 0 {
			return
		}
		stream := s.first
		s.first, stream.next, stream.scheduled = stream.next, nil, false
		if stream.Window <= 0 { // a SETTINGS frame has shrunk the window since the stream was queued
			continue
		}
		s.frames = s.buffers.Grow(s.frames, min(room, len(stream.data)))
		if s.frame(stream, int(min(int64(room), s.Window, stream.Window))) {
			s.schedule(stream)
		} else {
			stream.Owner.Drained()
		}
	}
}

// Flush wakes the writer, and does not wait for the write.
func (s *Sender) Flush() { s.wake.Raise() }

// Close has Run return once it has written the frames so far. Data that is still queued is dropped.
func (s *Sender) Close() {
	s.closing = true
	s.Flush()
}

// Run writes until the sender is closed or a write fails. backlogTaken, if set, is called with the
// lock held whenever the backlog has been taken.
func (s *Sender) Run(backlogTaken func()) error {
	for range s.wake {
		for yielded := false; ; yielded = true {
			s.lock.Lock()
			s.fillBatch()
			if backlog := s.Backlog(); !yielded && backlog > 0 && backlog < yieldBelow {
				s.lock.Unlock()
				runtime.Gosched()
				continue
			}
			batch, closing := s.frames, s.closing
			s.frames = nil
			if backlogTaken != nil {
				backlogTaken()
			}
			s.lock.Unlock()

			if batch == nil && closing {
				return nil
			}
			if batch == nil {
				break
			}
			if err := s.write(batch); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Sender) write(batch *socket.Buffer) error {
	defer s.buffers.Put(batch)
	if len(batch.Bytes) < minBatch/2 { // so small a write says nothing about the speed of the link
		_, err := s.conn.Write(batch.Bytes)
		return err
	}
	began := time.Now()
	_, err := s.conn.Write(batch.Bytes)
	slow := time.Since(began) > slowWrite

	s.lock.Lock()
	defer s.lock.Unlock()
	s.batchSize = min(2*s.batchSize, maxBatch)
	if slow {
		s.batchSize = minBatch
	}
	return err
}
