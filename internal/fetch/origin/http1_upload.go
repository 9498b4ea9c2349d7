package origin

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/http/http1"
	"github.com/cairnproxy/cairn/internal/http/message"
)

const (
	uploadPiece = 32 << 10
	// lastWriteWait is how long a connection waits to learn that the upload's last write has returned.
	lastWriteWait = 50 * time.Millisecond
)

// http1Upload sends a request's body while the response is awaited, since an origin may answer
// early or as it reads. Its goroutine ends with the body, which the front end ends with the
// request. A nil *http1Upload is that of a request without a body.
type http1Upload struct {
	allRead atomic.Bool
	// answered is set once the response has begun. An origin need not read on after that.
	answered atomic.Bool
	cause    atomic.Pointer[error] // set before the upload aborts the connection

	done chan struct{}
	// These may be read once done is closed.
	ended time.Time
	whole bool
}

func startUpload(conn *socket.Conn, req *message.Request, buffers *socket.Buffers) *http1Upload {
	u := &http1Upload{done: make(chan struct{})}
	body, length := req.Body, req.Length
	go func() {
		defer close(u.done)
		buffer := buffers.Get(uploadPiece)
		defer buffers.Put(buffer)
		err := u.send(conn, body, length, buffer.Bytes[:http1.ChunkRoom+uploadPiece])
		u.ended, u.whole = time.Now(), err == nil

		// After any other error the origin has hung up, perhaps with an answer that is still to be read.
		if errors.Is(err, ErrUpload) || errors.Is(err, ErrTimeout) {
			u.cause.Store(&err)
			conn.Abort() // so that the origin never takes a part for the whole
		}
	}()
	return u
}

func (u *http1Upload) send(conn *socket.Conn, body message.Body, length int64, buffer []byte) error {
	chunked := length == message.UnknownLength
	for sent := int64(0); !u.allRead.Load(); {
		n, err := body.Read(buffer[http1.ChunkRoom:])
		sent += int64(n)
		ended := errors.Is(err, io.EOF)
		switch {
		case err != nil && !ended:
			return fmt.Errorf("%w: %w", ErrUpload, err)
		case !chunked && (sent > length || (ended && sent < length)):
			return fmt.Errorf("%w: it is not of the length announced", ErrUpload)
		}

		piece := buffer[http1.ChunkRoom:][:n]
		if chunked && n > 0 {
			piece = http1.FrameChunk(buffer, n)
		}
		if chunked && ended {
			piece = http1.AppendLastChunk(piece, forwardableTrailer(body))
		}
		u.allRead.Store(ended || sent == length)
		if err := conn.Send(piece, nil); errors.Is(err, os.ErrDeadlineExceeded) && !u.answered.Load() {
			return fmt.Errorf("%w: it has stopped reading the upload", ErrTimeout)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// lastActive returns when the upload ended, or now if it goes on, but no time before since.
// While it goes on, its own timeouts bound the exchange.
func (u *http1Upload) lastActive(since time.Time) time.Time {
	if u == nil {
		return since
	}
	select {
	case <-u.done:
		if u.ended.After(since) {
			return u.ended
		}
		return since
	default:
		return time.Now()
	}
}

// finished reports whether the whole body has been sent, so that the connection can be used again.
func (u *http1Upload) finished() bool {
	if u == nil {
		return true
	}
	if !u.allRead.Load() {
		return false
	}
	select {
	case <-u.done:
		return u.whole
	case <-time.After(lastWriteWait):
		return false
	}
}

// failure returns why the upload has aborted the connection, if it has.
func (u *http1Upload) failure() error {
	if u == nil || u.cause.Load() == nil {
		return nil
	}
	return *u.cause.Load()
}
