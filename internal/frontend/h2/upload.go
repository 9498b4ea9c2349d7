package h2

import (
	"io"
	"net/http"
	"os"

	"golang.org/x/net/http2"

	"github.com/cairnproxy/cairn/internal/base/mux"
	"github.com/cairnproxy/cairn/internal/http/message"
)

const (
	// The window of an upload that is read quickly grows to maxUploadWindow, while all have together
	// grown by less than maxGrowth.
	maxUploadWindow = 1 << 20
	maxGrowth       = 2 << 20
	// uploadWindowSize covers every stream, so that no number of stalled uploads holds up another.
	uploadWindowSize = maxStreams*initialWindow + maxGrowth
)

// uploadWindow is the flow control of all that a client sends.
type uploadWindow struct {
	open   int // what the client may still send
	freed  int // what has been read, and not yet granted again
	growth int // by how much the streams' windows may still grow
}

func newUploadWindow() uploadWindow { return uploadWindow{open: uploadWindowSize, growth: maxGrowth} }

func (w *uploadWindow) take(size int) bool {
	w.open -= size
	return w.open >= 0
}

// release lets the client send size bytes more, once that is worth a frame.
func (c *conn) release(size int) {
	w := &c.uploads
	w.freed += size
	if w.freed > 0 && w.freed >= min(w.open, maxUploadWindow) {
		_ = c.framer.WriteWindowUpdate(0, uint32(w.freed)) // the sender never fails
		w.open, w.freed = w.open+w.freed, 0
		c.sender.Flush()
	}
}

// upload is the body of a request. It is a [message.Body].
type upload struct {
	stream  *Stream
	inbox   mux.Inbox
	left    int64 // to be received, or message.UnknownLength
	trailer message.Header

	wantsContinue bool
	waiting       bool // a Read is waiting for data
	stalled       int  // for how many ticks it has been
	timedOut      bool
}

func newUpload(s *Stream) *upload {
	return &upload{stream: s, inbox: mux.NewInbox(initialWindow, s.conn.opts.Buffers), left: s.Request.Length, wantsContinue: s.Request.Header.HasElement("Expect", "100-continue")}
}

func (s *Stream) onData(f *http2.DataFrame) error {
	u, data := s.upload, f.Data()
	switch {
	case u.left != message.UnknownLength && int64(len(data)) > u.left:
		s.conn.release(int(f.Length))
		return streamError(s.out.ID, http2.ErrCodeProtocol)
	case !u.inbox.Put(data, int(f.Length)):
		s.conn.release(int(f.Length))
		return streamError(s.out.ID, http2.ErrCodeFlowControl)
	case u.left > 0:
		u.left -= int64(len(data))
	}
	s.conn.release(int(f.Length) - len(data)) // the padding
	s.changed.Broadcast()
	if f.StreamEnded() {
		return s.endUpload()
	}
	return nil
}

func (s *Stream) onTrailer(block *requestDecoder) error {
	if !s.receiving {
		return streamError(s.out.ID, http2.ErrCodeStreamClosed)
	}
	trailer, valid := block.trailer()
	if !valid {
		return streamError(s.out.ID, http2.ErrCodeProtocol)
	}
	s.upload.trailer = trailer
	return s.endUpload()
}

func (s *Stream) endUpload() error {
	if s.upload.left > 0 {
		return streamError(s.out.ID, http2.ErrCodeProtocol)
	}
	s.receiving = false
	s.changed.Broadcast()
	return nil
}

func (u *upload) Read(p []byte) (int, error) {
	s, c := u.stream, u.stream.conn
	if u.wantsContinue {
		u.wantsContinue = false
		s.Interim(http.StatusContinue, "")
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for u.inbox.Len() == 0 && s.receiving && !s.closed && !u.timedOut {
		u.grant()
		u.waiting = true
		s.changed.Wait()
	}
	u.waiting = false
	switch {
	case s.closed:
		return 0, errStreamClosed
	case u.timedOut:
		return 0, os.ErrDeadlineExceeded
	}

	n := u.inbox.Take(p)
	u.stalled = 0
	c.release(n)
	if s.receiving {
		u.grant()
	} else if u.inbox.Len() == 0 {
		return n, io.EOF
	}
	return n, nil
}

// grant opens the stream's window for what has been read.
func (u *upload) grant() {
	c, before := u.stream.conn, u.inbox.Window()
	if credit := u.inbox.Credit(min(c.uploads.growth, maxUploadWindow-before)); credit > 0 {
		c.uploads.growth -= u.inbox.Window() - before
		_ = c.framer.WriteWindowUpdate(u.stream.out.ID, uint32(credit)) // the sender never fails
		c.sender.Flush()
	}
}

// discard drops the unread data, and returns it and the growth of the stream's window to the
// connection.
func (u *upload) discard() {
	c := u.stream.conn
	c.uploads.growth += u.inbox.Window() - initialWindow
	c.release(u.inbox.Len())
	u.inbox = mux.NewInbox(initialWindow, c.opts.Buffers)
}

func (u *upload) tick() {
	if c := u.stream.conn; c.outlasts(&u.stalled, u.waiting, c.opts.StallTimeout) {
		u.timedOut = true
		u.stream.changed.Broadcast()
	}
}

func (u *upload) Trailer() message.Header { return u.trailer }
func (*upload) Close() error              { return nil }
