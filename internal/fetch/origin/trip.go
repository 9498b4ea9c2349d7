package origin

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// trip follows one request through net/http, which calls it from goroutines of its own. It
// cancels the request when the origin stalls, and passes interim responses on.
type trip struct {
	opts   *Options
	cancel context.CancelCauseFunc
	// patient is set for gRPC, whose origin may rightly take any time to read or answer.
	patient bool

	mu         sync.Mutex
	timer      *time.Timer // runs while the origin is what the request waits for
	interim    message.Interim
	interims   int
	unanswered int // attempts that were written and met no response
	hasHead    bool
	upload     uploadState
	uploadedAt time.Time // when the transport last took some of the body
}

type uploadState uint8

const (
	unread uploadState = iota
	begun
	withdrawn // it is kept for another attempt
)

func newTrip(req *message.Request, opts *Options, interim message.Interim, cancel context.CancelCauseFunc) *trip {
	t := &trip{opts: opts, cancel: cancel, interim: interim, patient: req.Body != nil && req.Header.IsGRPC()}
	timeout := opts.HeaderTimeout
	if req.Body != nil {
		timeout = opts.StallTimeout
	}
	t.timer = time.AfterFunc(timeout, func() { cancel(ErrTimeout) })
	return t
}

func (t *trip) trace() *httptrace.ClientTrace {
	return &httptrace.ClientTrace{Got1xxResponse: t.passInterim, GotConn: t.gotConn, WroteHeaders: t.wroteHeaders, GotFirstResponseByte: t.gotAnswer}
}

func (t *trip) passInterim(status int, header textproto.MIMEHeader) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.interims++
	if t.interims > maxInterim {
		return errTooManyInterim
	}
	if t.interim != nil && status != http.StatusContinue { // the client has had its 100 from the front end
		t.interim(status, message.FromMap(http.Header(header)).EndToEnd())
	}
	return nil
}

// gotConn limits a request to two attempts. An http.Transport repeats a failed GET on one idle
// connection after another. Cancelling does not keep it from writing the third, so the connection
// is closed too.
func (t *trip) gotConn(info httptrace.GotConnInfo) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch secure, isTLS := info.Conn.(*tls.Conn); {
	case t.unanswered == 1:
		t.opts.OnRepeat()
	case t.unanswered > 1:
		t.cancel(errUnanswered)
		if !isTLS || secure.ConnectionState().NegotiatedProtocol != "h2" {
			_ = info.Conn.Close() // nothing more is wanted of it
		}
	}
}

func (t *trip) wroteHeaders() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.unanswered++
}

func (t *trip) gotAnswer() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.unanswered = 0
}

func (t *trip) headReceived() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.hasHead, t.interim = true, nil
	t.timer.Stop()
}

// withdrawUpload reports whether the body, if any, is unread. It then stays so.
func (t *trip) withdrawUpload() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.upload == unread {
		t.upload = withdrawn
	}
	return t.upload == withdrawn
}

// awaitClient stops the timer while the body is read, since the front end bounds that wait.
func (t *trip) awaitClient() (mayRead bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.timer.Stop()
	t.upload = max(t.upload, begun)
	return t.upload == begun
}

func (t *trip) awaitOrigin(uploadEnded bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.uploadedAt = time.Now()
	switch {
	case t.hasHead, t.patient:
	case uploadEnded:
		t.timer.Reset(t.opts.HeaderTimeout)
	default:
		t.timer.Reset(t.opts.StallTimeout)
	}
}

func (t *trip) sinceUpload() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	return time.Since(t.uploadedAt)
}

// tripBody is a response's body. Only time spent waiting for the origin, while the upload does not
// move either, counts as a stall.
type tripBody struct {
	ctx      context.Context
	response *http.Response
	trip     *trip
	stall    *time.Timer // nil if there is no limit
	reading  atomic.Bool
}

func newTripBody(ctx context.Context, response *http.Response, trip *trip, mayFallSilent bool) *tripBody {
	b := &tripBody{ctx: ctx, response: response, trip: trip}
	if !mayFallSilent {
		b.stall = time.AfterFunc(math.MaxInt64, b.checkStall)
	}
	return b
}

func (b *tripBody) checkStall() {
	switch left := b.trip.opts.StallTimeout - b.trip.sinceUpload(); {
	case !b.reading.Load():
	case left > 0:
		b.stall.Reset(left)
	default:
		b.trip.cancel(ErrTimeout)
	}
}

func (b *tripBody) Read(p []byte) (int, error) {
	if b.stall != nil {
		b.reading.Store(true)
		defer b.reading.Store(false)
		b.stall.Reset(b.trip.opts.StallTimeout)
	}
	n, err := b.response.Body.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = cmp.Or(context.Cause(b.ctx), err)
	}
	return n, err
}

func (b *tripBody) Trailer() message.Header { return message.FromMap(b.response.Trailer).EndToEnd() }

func (b *tripBody) Close() error {
	if b.stall != nil {
		b.stall.Stop()
	}
	defer b.trip.cancel(nil)
	return b.response.Body.Close()
}
