package frontend

import (
	"bytes"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// fastUpload is a request body, which the origin client reads on a goroutine of
// its own. A nil *fastUpload is no body.
type fastUpload struct {
	ctx   *fasthttp.RequestCtx
	from  io.Reader
	stall time.Duration
	left  int64 // or message.UnknownLength

	done, stopped atomic.Bool
	reading       sync.Mutex
	trailer       message.Header
}

func newFastUpload(ctx *fasthttp.RequestCtx, length int64, stall time.Duration) *fastUpload {
	u := &fastUpload{ctx: ctx, from: ctx.RequestBodyStream(), stall: stall, left: length}
	if u.from == nil { // the server does not stream uploads
		u.from = bytes.NewReader(ctx.Request.Body())
	}
	return u
}

var errUploadStopped = errors.New("the response ended before the upload")

func (u *fastUpload) Read(p []byte) (int, error) {
	u.reading.Lock()
	defer u.reading.Unlock()
	if u.done.Load() {
		return 0, io.EOF
	}
	if u.stopped.Load() {
		return 0, errUploadStopped
	}
	// If stop comes in between, its deadline may be the one that is overwritten.
	if err := u.ctx.SetReadDeadline(time.Now().Add(u.stall)); err != nil || u.stopped.Load() {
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
		header := &u.ctx.Request.Header
		for name := range header.Trailers() {
			for _, value := range header.PeekAllTrailer(string(name)) {
				u.trailer += message.Line(string(name), string(value))
			}
		}
		u.done.Store(true)
	}
	return n, err
}

func (u *fastUpload) Trailer() message.Header { return u.trailer }
func (*fastUpload) Close() error              { return nil }

func (u *fastUpload) unfinished() bool { return u != nil && !u.done.Load() }

// stop ends any Read, after which fasthttp may have the request back.
func (u *fastUpload) stop() {
	if u == nil {
		return
	}
	u.stopped.Store(true)
	if u.unfinished() {
		_ = u.ctx.Conn().SetReadDeadline(time.Now()) // if it fails, so has the read
	}
	u.reading.Lock()
	defer u.reading.Unlock()
}
