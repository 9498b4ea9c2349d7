package origin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// tripUpload is a request's body. If it fails, the request is broken off, so that the origin never
// takes a part for the whole.
//
// net/http reports no failure, and closes no response, until a Read of the upload has returned.
// So the body comes through a pipe, where Close can interrupt the wait for a silent client.
type tripUpload struct {
	ctx     context.Context
	body    message.Body
	trip    *trip
	trailer http.Header

	start  sync.Once
	reader *io.PipeReader
	writer *io.PipeWriter
}

func newTripUpload(ctx context.Context, body message.Body, trip *trip, trailer http.Header) *tripUpload {
	u := &tripUpload{ctx: ctx, body: body, trip: trip, trailer: trailer}
	u.reader, u.writer = io.Pipe()
	return u
}

// ifUnread is the request's GetBody. It lets net/http try another connection if none of the body
// has been read.
func (u *tripUpload) ifUnread() (io.ReadCloser, error) {
	u.trip.mu.Lock()
	defer u.trip.mu.Unlock()
	if u.trip.upload != unread {
		return nil, errors.New("the origin closed the connection during the upload")
	}
	return newTripUpload(u.ctx, u.body, u.trip, u.trailer), nil
}

// fillPipe copies the body into the pipe. It returns when the body ends, which the front end
// ensures at the end of the request.
func (u *tripUpload) fillPipe() {
	defer context.AfterFunc(u.ctx, func() { _ = u.Close() })()
	buffer := u.trip.opts.Buffers.Get(uploadPiece)
	defer u.trip.opts.Buffers.Put(buffer)
	if _, err := io.CopyBuffer(u.writer, u.body, buffer.Bytes[:uploadPiece]); err != nil {
		_ = u.writer.CloseWithError(fmt.Errorf("%w: %w", ErrUpload, err))
	} else {
		_ = u.writer.Close()
	}
}

func (u *tripUpload) Read(p []byte) (int, error) {
	if !u.trip.awaitClient() {
		return 0, errUnsent
	}
	u.start.Do(func() { go u.fillPipe() })
	n, err := u.reader.Read(p)
	failed := errors.Is(err, ErrUpload)
	ended := !failed && errors.Is(err, io.EOF)
	u.trip.awaitOrigin(ended)
	switch {
	case failed:
		u.trip.cancel(err)
	case ended && u.trailer != nil:
		clear(u.trailer)
		forwardableTrailer(u.body).AddTo(u.trailer)
	}
	return n, err
}

// Close leaves the body to the front end, which owns the connection.
func (u *tripUpload) Close() error { return u.reader.Close() }
