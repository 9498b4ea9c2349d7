package frontend

import (
	"errors"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// stdUpload is a request body that came through net/http. The origin client reads it on
// another goroutine, which can outlive the handler if the origin answers early. net/http
// recycles the ResponseWriter when the handler returns, so the handler must call stop.
type stdUpload struct {
	request *http.Request
	stall   time.Duration

	mu      sync.Mutex
	control *http.ResponseController // nil once stopped

	reading sync.Mutex // held throughout a Read
	done    atomic.Bool
	trailer message.Header
}

func (u *stdUpload) Read(p []byte) (int, error) {
	u.reading.Lock()
	defer u.reading.Unlock()
	if u.done.Load() {
		return 0, io.EOF
	}
	if !u.setDeadline(time.Now().Add(u.stall)) {
		return 0, errUploadStopped
	}
	n, err := u.request.Body.Read(p)
	ended := errors.Is(err, io.EOF)
	if ended {
		u.trailer = message.FromMap(u.request.Trailer)
		u.done.Store(true)
	}
	if err == nil || ended {
		u.setDeadline(time.Time{})
	}
	return n, err
}

// setDeadline reports false if the upload has been stopped.
func (u *stdUpload) setDeadline(t time.Time) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.control == nil {
		return false
	}
	_ = u.control.SetReadDeadline(t) // not every server has deadlines
	return true
}

func (u *stdUpload) Trailer() message.Header { return u.trailer }
func (*stdUpload) Close() error              { return nil }

func (u *stdUpload) unfinished() bool { return u != nil && !u.done.Load() }

// stop keeps every Read from touching the ResponseWriter again, and interrupts one that is
// blocked. Without deadlines it cannot, and that Read ends when the server closes the body.
func (u *stdUpload) stop() {
	u.mu.Lock()
	control := u.control
	u.control = nil
	u.mu.Unlock()
	if !u.unfinished() || control.SetReadDeadline(time.Now()) != nil {
		return
	}
	u.reading.Lock()
	defer u.reading.Unlock()
	// net/http now discards some of the rest, so that closing does not reset the connection.
	const discardTime = 2 * time.Second
	_ = control.SetReadDeadline(time.Now().Add(discardTime)) // it has just worked
}
