package h2

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/http/message"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	headerTimeout = 10 * time.Second
	stallTimeout  = 30 * time.Second
	idleTimeout   = 2 * time.Minute
	maxHeaderSize = 8 << 10
)

// site answers /hit/N at once with N bytes. It has /wait wait for its client to leave, and echoes the
// header and the body of any other request.
type site struct{ waiting atomic.Int64 }

func (*site) TryServe(s *Stream) bool {
	digits, isHit := strings.CutPrefix(s.Request.Target, "/hit/")
	if isHit {
		size, _ := strconv.ParseUint(digits, 10, 25)
		s.Respond(http.StatusOK, "Content-Type: text/plain\r\n", make([]byte, size))
	}
	return isHit
}

func (h *site) Serve(s *Stream) {
	q := &s.Request
	if q.Target == "/wait" {
		h.waiting.Add(1)
		defer h.waiting.Add(-1)
		<-s.Context().Done()
		return
	}
	err := s.Begin(http.StatusOK, q.Header)
	var trailer message.Header
	if err == nil && q.Body != nil {
		_, err = io.Copy(s, q.Body)
		trailer = q.Body.Trailer()
	}
	if err != nil || s.End(trailer) != nil {
		s.Abort(err)
	}
}

// client speaks raw frames to a connection in memory, on the fake clock.
type client struct {
	*http2.Framer
	site
	t        *testing.T
	conn     net.Conn
	encoder  *hpack.Encoder
	block    bytes.Buffer
	nextID   uint32
	shutDown context.CancelFunc
	served   chan struct{} // closed when the server has done with the connection

	mu     sync.Mutex
	events []string // one for each frame of note
	data   map[uint32]int
}

// dial returns a client that has sent nothing, and does not read.
func dial(t *testing.T) *client {
	near, far := net.Pipe()
	c := &client{Framer: http2.NewFramer(near, near), t: t, conn: near, nextID: 1, served: make(chan struct{}), data: map[uint32]int{}}
	c.AllowIllegalWrites, c.ReadMetaHeaders, c.encoder = true, hpack.NewDecoder(headerTableSize, nil), hpack.NewEncoder(&c.block)
	group, buffers := tasks.NewGroup(), new(socket.Buffers)
	opts := Options{
		Scheme: "https", MaxHeaderSize: maxHeaderSize, MaxTargetSize: 1 << 10, Draining: func() bool { return false },
		HeaderTimeout: headerTimeout, IdleTimeout: idleTimeout, StallTimeout: stallTimeout, Workers: tasks.NewWorkers(group), Buffers: buffers,
	}
	opts.Shutdown, c.shutDown = context.WithCancel(t.Context())
	go func() {
		defer close(c.served)
		_ = Serve(socket.New(far, stallTimeout, buffers), nil, &c.site, opts)
	}()
	t.Cleanup(func() {
		_ = near.Close()
		<-c.served
		group.Close()
	})
	return c
}

func (c *client) greet(settings ...http2.Setting) *client {
	_, _ = io.WriteString(c.conn, http2.ClientPreface)
	_ = c.WriteSettings(settings...)
	return c
}

func (c *client) listen() *client {
	go func() {
		for frame, err := c.ReadFrame(); err == nil; frame, err = c.ReadFrame() {
			c.note(frame)
		}
	}()
	return c
}

func (c *client) note(frame http2.Frame) {
	c.mu.Lock()
	defer c.mu.Unlock()
	add := func(format string, args ...any) { c.events = append(c.events, fmt.Sprintf(format, args...)) }
	id := frame.Header().StreamID
	switch f := frame.(type) {
	case *http2.MetaHeadersFrame:
		for _, field := range f.Fields {
			add("%d %s: %s", id, field.Name, field.Value)
		}
	case *http2.DataFrame:
		c.data[id] += len(f.Data())
	case *http2.RSTStreamFrame:
		add("%d reset %v", id, f.ErrCode)
	case *http2.GoAwayFrame:
		add("away %v after %d", f.ErrCode, f.LastStreamID)
	}
	if ending, ok := frame.(interface{ StreamEnded() bool }); ok && ending.StreamEnded() {
		add("%d end of %d", id, c.data[id])
	}
}

// request opens a stream. fields are pairs of a name and a value.
func (c *client) request(path string, ends bool, fields ...string) (uint32, error) {
	id := c.nextID
	c.nextID += 2
	return id, c.header(id, ends, append([]string{":method", "GET", ":scheme", "https", ":authority", "a", ":path", path}, fields...)...)
}

func (c *client) header(id uint32, ends bool, fields ...string) error {
	c.block.Reset()
	for pair := range slices.Chunk(fields, 2) {
		_ = c.encoder.WriteField(hpack.HeaderField{Name: pair[0], Value: pair[1]})
	}
	return c.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: c.block.Bytes(), EndStream: ends, EndHeaders: true})
}

func (c *client) get(path string, fields ...string)  { _, _ = c.request(path, true, fields...) }
func (c *client) post(path string, fields ...string) { _, _ = c.request(path, false, fields...) }

// seen returns the events so far, once nothing more happens without time passing.
func (c *client) seen() []string {
	synctest.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.events)
}

// expect demands events that begin so, in this order.
func (c *client) expect(wanted ...string) {
	c.t.Helper()
	all := c.seen()
	for rest := all; len(wanted) > 0; wanted = wanted[1:] {
		i := slices.IndexFunc(rest, func(event string) bool { return strings.HasPrefix(event, wanted[0]) })
		if i < 0 {
			c.t.Fatalf("no %q in its place among %.2000s", wanted[0], fmt.Sprintf("%q", all))
		}
		rest = rest[i+1:]
	}
}

func (c *client) expectNo(part string) {
	c.t.Helper()
	if all := strings.Join(c.seen(), "\n"); strings.Contains(all, part) {
		c.t.Fatalf("%q is among %.2000q", part, all)
	}
}

func (c *client) expectClosedWithin(limit time.Duration) {
	c.t.Helper()
	select {
	case <-c.served:
	case <-time.After(limit):
		c.t.Fatalf("the connection is open after %v", limit)
	}
}

func pass(d time.Duration) { <-time.After(d) }

func window(size uint32) http2.Setting {
	return http2.Setting{ID: http2.SettingInitialWindowSize, Val: size}
}

// onFakeClock runs each case with a client that has greeted the server and reads.
func onFakeClock(t *testing.T, cases map[string]func(c *client)) {
	for name, run := range cases {
		t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { run(dial(t).listen().greet()) }) })
	}
}
