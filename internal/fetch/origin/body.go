package origin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// body is a response's body. Only time spent waiting for the origin counts as a
// stall, so neither a long transfer nor a slow client ends it.
type body struct {
	response *http.Response
	ctx      context.Context
	cancel   context.CancelCauseFunc
	stall    time.Duration // 0 for no limit
	timer    *time.Timer
}

func (b *body) Read(p []byte) (int, error) {
	if b.stall > 0 {
		if b.timer == nil {
			b.timer = time.AfterFunc(b.stall, func() { b.cancel(ErrTimeout) })
		}
		b.timer.Reset(b.stall)
		defer b.timer.Stop()
	}
	n, err := b.response.Body.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = classify(b.ctx, err)
	}
	return n, err
}

func (b *body) Trailer() message.Header { return message.FromMap(b.response.Trailer).EndToEnd() }

func (b *body) Close() error {
	b.cancel(nil)
	return b.response.Body.Close()
}

// upload is a request's body. If it fails, the request is broken off, so that the
// origin never takes a part for the whole.
type upload struct {
	message.Body
	trailer http.Header
	fail    context.CancelCauseFunc
	begun   atomic.Bool
}

// ifUnread lets net/http try another connection when nothing went out on the first.
func (u *upload) ifUnread() (io.ReadCloser, error) {
	if u.begun.Load() {
		return nil, errors.New("the origin closed the connection during the upload")
	}
	return u, nil
}

func (u *upload) Read(p []byte) (int, error) {
	u.begun.Store(true)
	n, err := u.Body.Read(p)
	switch {
	case errors.Is(err, io.EOF) && u.trailer != nil:
		clear(u.trailer)
		u.Trailer().EndToEnd().Filter(func(name string) bool { return !message.IsForwarding(name) }).AddTo(u.trailer)
	case err != nil && !errors.Is(err, io.EOF):
		u.fail(fmt.Errorf("%w: %w", ErrUpload, err))
	}
	return n, err
}

// Close leaves the body to the front end, which owns the connection.
func (*upload) Close() error { return nil }

// tunnel is a connection that has switched protocols.
type tunnel struct {
	io.ReadWriteCloser
	cancel context.CancelCauseFunc
}

func (tunnel) Trailer() message.Header { return "" }

func (t tunnel) Close() error {
	t.cancel(nil)
	return t.ReadWriteCloser.Close()
}
