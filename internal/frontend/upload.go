package frontend

import (
	"errors"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

var errUploadStopped = errors.New("the response ended before the upload")

// upload is the body of a request that is read from a connection with deadlines. The origin
// client reads it on another goroutine, which can outlive the response if the origin answers
// early. So a front end must call stop before it reuses or returns what the body is read from.
// A nil *upload is that of a request without a body.
type upload struct {
	from        io.Reader
	left        int64                 // or message.UnknownLength
	readTrailer func() message.Header // for when from has ended
	stall       time.Duration         // 0 for no limit

	mu          sync.Mutex
	setDeadline func(time.Time) error // nil once stopped

	reading sync.Mutex // held throughout a Read
	done    atomic.Bool
	trailer message.Header
}

// attachUpload gives a request its body.
func (f *Frontend) attachUpload(to *exchange.Request, u *upload) *upload {
	if strings.HasPrefix(to.Protocol, "1.") || !to.Header.IsGRPC() {
		u.stall = f.opts.StallTimeout
	}
	to.Length, to.Body = u.left, u
	return u
}

func (u *upload) Read(p []byte) (int, error) {
	u.reading.Lock()
	defer u.reading.Unlock()
	if u.done.Load() {
		return 0, io.EOF
	}
	if !u.allow(u.stall) {
		return 0, errUploadStopped
	}
	n, err := u.from.Read(p)
	if u.left > 0 {
		u.left -= int64(n)
	}
	switch ended := errors.Is(err, io.EOF); {
	case ended && u.left > 0: // fasthttp takes a cut body for a whole one
		return n, io.ErrUnexpectedEOF
	case ended || u.left == 0:
		u.trailer = u.readTrailer()
		u.done.Store(true)
	case err != nil:
		return n, err
	}
	u.allow(0) // net/http ends a request whose deadline passes, even between reads
	return n, err
}

// allow sets the time for reading, with 0 for no limit. It reports false if the upload is stopped.
func (u *upload) allow(timeout time.Duration) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.setDeadline == nil {
		return false
	}
	var deadline time.Time
	if timeout > 0 {
		deadline = time.Now().Add(timeout)
	}
	_ = u.setDeadline(deadline) // not every server has deadlines
	return true
}

func (u *upload) Trailer() message.Header { return u.trailer }
func (*upload) Close() error              { return nil }

func (u *upload) unfinished() bool { return u != nil && !u.done.Load() }

// stop keeps every Read from touching the connection again, and interrupts one that is blocked.
// Without deadlines it cannot, and that Read ends when the server closes the body.
func (u *upload) stop() {
	if u == nil {
		return
	}
	u.mu.Lock()
	setDeadline := u.setDeadline
	u.setDeadline = nil
	u.mu.Unlock()
	if setDeadline == nil || !u.unfinished() || setDeadline(time.Now()) != nil {
		return
	}
	u.reading.Lock()
	defer u.reading.Unlock()
	// net/http now discards some of the rest, so that closing does not reset the connection.
	const discardTime = 2 * time.Second
	_ = setDeadline(time.Now().Add(discardTime)) // it has just worked
}
