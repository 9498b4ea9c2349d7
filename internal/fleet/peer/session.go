package peer

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/internal/base/mux"
	"github.com/cairnproxy/cairn/internal/base/socket"
)

// The frames of a session are
//
//	stream (4 bytes) | kind (1 byte) | length (3 bytes) | payload
//
// with numbers in big-endian order. Only the caller opens streams. A frame of a stream that is not
// open, or of a kind that is not known, is skipped.
const (
	sessionHeaderSize = 8
	maxSessionData    = 16<<10 - sessionHeaderSize
	maxStreams        = 16384

	// A stream starts with a window of streamWindow each way. The window of a stream that is read
	// quickly grows up to maxStreamWindow, but all windows of a session together grow by at most maxGrowth.
	streamWindow    = 256 << 10
	maxStreamWindow = 4 << 20
	maxGrowth       = 16 << 20
)

type sessionKind byte

const (
	sessionOpen sessionKind = iota + 1
	sessionData
	sessionCredit // four bytes say how much more may be sent
	sessionClose  // the sender has done with the stream, both ways
	sessionBeat   // the sender has streams open; it is of stream 0
)

func appendSessionHeader(dst []byte, k sessionKind, stream uint32, size int) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(dst, stream), uint32(k)<<24|uint32(size))
}

// session is either end of a connection of cairn/2. Its reader never waits for a stream, and its
// writer takes them in turn, so that none holds up another.
type session struct {
	conn     *socket.Conn
	buffers  *socket.Buffers
	watchdog *watchdog // the caller's, which runs while streams are open

	mu      sync.Mutex
	sender  *mux.Sender
	scratch [sessionHeaderSize + 4]byte
	streams map[uint32]*stream
	lastID  uint32
	growth  int // by how much the streams' windows may still grow

	timer     *time.Timer
	idleSince time.Time // zero while the timer runs
	retired   bool      // it closes with its last stream
	err       error     // why it has ended
}

func newSession(conn *socket.Conn, buffers *socket.Buffers, w *watchdog) *session {
	s := &session{conn: conn, buffers: buffers, watchdog: w, streams: map[uint32]*stream{}, growth: maxGrowth, idleSince: time.Now()}
	appendData := func(dst []byte, stream uint32, size int, _ bool) []byte {
		return appendSessionHeader(dst, sessionData, stream, size)
	}
	s.sender = mux.NewSender(&s.mu, conn, math.MaxInt64, mux.Framing{HeaderSize: sessionHeaderSize, MaxData: maxSessionData, AppendHeader: appendData}, buffers)
	s.timer = time.AfterFunc(math.MaxInt64, s.tick)
	conn.LimitUnsent()
	return s
}

// run reads the connection through from until the session ends. accept, which is nil on the caller's
// side, is given each new stream, and must not wait.
func (s *session) run(from io.Reader, accept func(*stream) error) error {
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(func() {
		if err := s.sender.Run(nil); err != nil {
			s.fail(err)
		}
	})
	reader := bufio.NewReaderSize(from, 2*(sessionHeaderSize+maxSessionData))
	for {
		if err := s.readFrame(reader, accept); err != nil {
			s.fail(unexpected(err))
			return err
		}
	}
}

func (s *session) readFrame(reader *bufio.Reader, accept func(*stream) error) error {
	header, err := reader.Peek(sessionHeaderSize)
	if err != nil {
		return err
	}
	id, k, size := binary.BigEndian.Uint32(header), sessionKind(header[4]), int(binary.BigEndian.Uint32(header[4:])&(1<<24-1))
	if size > maxSessionData {
		return fmt.Errorf("%w: a frame of %d bytes, over the limit of %d", errProtocol, size, maxSessionData)
	}
	frame, err := reader.Peek(sessionHeaderSize + size)
	if err != nil {
		return unexpected(err)
	}
	_, _ = reader.Discard(len(frame)) // it has these
	payload := frame[sessionHeaderSize:]

	s.mu.Lock()
	defer s.mu.Unlock()
	switch stream := s.streams[id]; {
	case s.err != nil:
		return s.err
	case k == sessionOpen && (accept == nil || id <= s.lastID || len(s.streams) >= maxStreams):
		return fmt.Errorf("%w: stream %d may not be opened", errProtocol, id)
	case k == sessionOpen:
		return accept(s.add(id))
	case stream == nil:
		return nil
	default:
		return stream.receive(k, payload)
	}
}

// open returns a new stream, or nil if the session takes no more.
func (s *session) open() *stream {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.streams) >= maxStreams/2 || s.lastID == math.MaxUint32 { // the callee hears of closes late
		s.retireLocked()
	}
	if s.retired || s.err != nil {
		return nil
	}
	s.queue(sessionOpen, s.lastID+1)
	return s.add(s.lastID + 1)
}

func (s *session) add(id uint32) *stream {
	stream := newStream(s, id)
	s.streams[id], s.lastID = stream, id
	if !s.idleSince.IsZero() {
		s.idleSince = time.Time{}
		s.timer.Reset(s.tickInterval())
		if s.watchdog != nil {
			s.watchdog.reset()
		}
	}
	return stream
}

func (s *session) remove(stream *stream) {
	delete(s.streams, stream.out.ID)
	if s.retired && len(s.streams) == 0 {
		s.end(net.ErrClosed)
	}
}

// queue adds a frame that has no payload.
func (s *session) queue(k sessionKind, stream uint32) {
	_, _ = s.sender.Write(appendSessionHeader(s.scratch[:0], k, stream, 0)) // it never fails
}

func (s *session) tickInterval() time.Duration {
	if s.watchdog != nil {
		return s.watchdog.tick
	}
	return beatInterval
}

// tick runs while streams are open. It sends the one beat for them all.
func (s *session) tick() {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case len(s.streams) == 0:
		s.idleSince = time.Now()
	case s.watchdog != nil && s.watchdog.expired():
		s.end(os.ErrDeadlineExceeded)
	default:
		s.timer.Reset(s.tickInterval())
		if s.sender.Backlog() == 0 {
			s.queue(sessionBeat, 0)
		}
		s.sender.Flush()
	}
}

// retire has the session take no more streams, and close with its last.
func (s *session) retire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.retireLocked()
}

func (s *session) retireLocked() {
	s.retired = true
	if len(s.streams) == 0 {
		s.end(net.ErrClosed)
	}
}

// isIdleSince reports whether the session has had no stream since then or longer.
func (s *session) isIdleSince(then time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.idleSince.IsZero() && !s.idleSince.After(then)
}

func (s *session) fail(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.end(cause)
}

func (s *session) end(cause error) {
	if s.err != nil {
		return
	}
	s.err = cause
	for _, stream := range s.streams {
		stream.end(cause)
	}
	s.timer.Stop()
	s.sender.Close()
	s.conn.Abort()
}
