package peer

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"sync"

	"github.com/cairnproxy/cairn/internal/base/mux"
)

// stream is the part of a session that one call has. It is a [carrier], and its session's lock covers it.
type stream struct {
	session *session
	out     mux.Stream
	inbox   mux.Inbox
	changed sync.Cond
	// err is set once it is closed. What has arrived can then still be read.
	err   error
	onEnd func() // may be nil
}

func newStream(session *session, id uint32) *stream {
	s := &stream{session: session, inbox: mux.NewInbox(streamWindow, session.buffers)}
	s.out, s.changed.L = mux.Stream{ID: id, Window: streamWindow, Owner: s}, &session.mu
	return s
}

func (s *stream) receive(k sessionKind, payload []byte) error {
	switch {
	case k == sessionData && !s.inbox.Put(payload, len(payload)):
		return fmt.Errorf("%w: more data than the window allows", errProtocol)
	case k == sessionData:
		s.changed.Broadcast()
	case k == sessionCredit && len(payload) != 4:
		return fmt.Errorf("%w: a credit of %d bytes", errProtocol, len(payload))
	case k == sessionCredit:
		s.session.sender.Credit(&s.out, int64(binary.BigEndian.Uint32(payload)))
		s.session.sender.Flush()
	case k == sessionClose:
		s.end(io.ErrUnexpectedEOF) // for whoever reads past the message
	}
	return nil
}

func (s *stream) Read(p []byte) (int, error) {
	session := s.session
	session.mu.Lock()
	defer session.mu.Unlock()
	for s.inbox.Len() == 0 {
		if s.err != nil {
			return 0, s.err
		}
		s.changed.Wait()
	}
	n, before := s.inbox.Take(p), s.inbox.Window()
	if s.err != nil {
		return n, nil
	}
	if credit := s.inbox.Credit(min(session.growth, maxStreamWindow-before)); credit > 0 {
		session.growth -= s.inbox.Window() - before
		frame := appendSessionHeader(session.scratch[:0], sessionCredit, s.out.ID, 4)
		_, _ = session.sender.Write(binary.BigEndian.AppendUint32(frame, uint32(credit))) // it never fails
		session.sender.Flush()
	}
	return n, nil
}

// Write returns when the window and the other streams have let all of p through.
func (s *stream) Write(p []byte) (int, error) {
	session := s.session
	session.mu.Lock()
	defer session.mu.Unlock()
	sent := s.out.Sent
	if s.err == nil && len(p) > 0 {
		session.sender.Send(&s.out, p, false)
		session.sender.Flush()
	}
	for s.out.Pending() {
		s.changed.Wait()
	}
	if n := int(s.out.Sent - sent); n < len(p) {
		return n, s.err
	}
	return len(p), nil
}

// Drained wakes a Write whose data the [mux.Sender] has finished framing.
func (s *stream) Drained() { s.changed.Broadcast() }

func (s *stream) Abort() {
	s.session.mu.Lock()
	defer s.session.mu.Unlock()
	if s.err == nil {
		s.session.queue(sessionClose, s.out.ID)
		s.session.sender.Flush()
		s.end(net.ErrClosed)
	}
}

// finish sends nothing, for the callee closes its end by itself.
func (s *stream) finish() {
	s.session.mu.Lock()
	defer s.session.mu.Unlock()
	if s.err == nil {
		s.end(net.ErrClosed)
	}
}

func (s *stream) end(cause error) {
	s.err = cause
	s.session.growth += s.inbox.Window() - streamWindow
	s.session.sender.Cancel(&s.out)
	s.session.remove(s)
	s.changed.Broadcast()
	if s.onEnd != nil {
		s.onEnd()
	}
}
