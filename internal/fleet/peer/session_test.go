package peer

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/http/message"
)

type endless struct{ read *atomic.Int64 }

func (e endless) Read(p []byte) (int, error) {
	e.read.Add(int64(len(p)))
	return len(p), nil
}

func TestLargeBodiesHoldUpNoOtherCallOnTheOneConnection(t *testing.T) {
	var read atomic.Int64
	p := newPair(t, multiplexed, func(ctx context.Context, call Call) (Message, error) {
		if call.Op == OpGive {
			return Message{Stream: replyBody{Reader: endless{&read}}}, nil
		}
		return echo(ctx, call)
	})
	open := func() message.Body {
		reply, err := p.Call(t.Context(), Target{Name: "b"}, OpGive, Message{}, nil)
		if err != nil {
			t.Fatal(err)
		}
		return reply.Stream
	}
	small := func() {
		var callers sync.WaitGroup
		defer callers.Wait()
		for range 50 {
			callers.Go(func() {
				if got, err := p.ask(Message{Bytes: []byte("x")}); err != nil || string(got.Bytes) != "x" {
					t.Errorf("got %q, %v", got.Bytes, err)
				}
			})
		}
	}

	small()
	defer open().Close() // and never read
	small()
	if n := read.Load(); n > 2*streamWindow {
		t.Errorf("%d bytes were sent to a caller that does not read", n)
	}

	ctx, stop := context.WithCancel(t.Context())
	var download sync.WaitGroup
	huge := open()
	download.Go(func() {
		defer huge.Close()
		for err := error(nil); err == nil && ctx.Err() == nil; {
			_, err = io.CopyN(io.Discard, huge, 1<<20)
		}
	})
	small()
	stop()
	download.Wait()
	if n := p.dials.Load(); n != 1 {
		t.Errorf("%d connections", n)
	}
}

func sessionFrame(k sessionKind, stream uint32, payload []byte) []byte {
	return append(appendSessionHeader(nil, k, stream, len(payload)), payload...)
}

// scriptedSession returns a client of an in-memory peer that sends script once it is called, and says no more.
func scriptedSession(t *testing.T, script []byte) *Client {
	keys := keysOf(t, "ours")
	c := NewClient(keys, func(context.Context, Target) (net.Conn, error) {
		near, far := net.Pipe()
		go func() {
			secure := tls.Server(far, tlsConfig(keys(), multiplexed))
			_, _ = secure.Read(make([]byte, 1))
			go func() { _, _ = secure.Write(script) }()
			_, _ = io.Copy(io.Discard, secure)
		}()
		return near, nil
	}, slog.New(slog.DiscardHandler))
	t.Cleanup(c.Close)
	return c
}

func TestFrozenOrMalformedSessionOpensTheBreaker(t *testing.T) {
	for name, tt := range map[string]struct {
		script []byte
		want   error
	}{
		"silence":            {nil, os.ErrDeadlineExceeded},
		"half a body":        {sessionFrame(sessionData, 1, slices.Concat(frame(kindHeadBody, "\x02"), frame(kindData, "half"))), os.ErrDeadlineExceeded},
		"an early close":     {slices.Concat(sessionFrame(sessionData, 1, frame(kindHeadBody, "\x02")), sessionFrame(sessionClose, 1, nil)), io.ErrUnexpectedEOF},
		"an open":            {sessionFrame(sessionOpen, 2, nil), errProtocol},
		"an oversized frame": {appendSessionHeader(nil, sessionData, 1, maxSessionData+1), errProtocol},
		"a short credit":     {sessionFrame(sessionCredit, 1, []byte{1}), errProtocol},
	} {
		synctest.Test(t, func(t *testing.T) {
			c, began := scriptedSession(t, tt.script), time.Now()
			if _, err := ask(t.Context(), c, Message{}); !errors.Is(err, tt.want) || len(c.Down()) != 1 || time.Since(began) > time.Second {
				t.Errorf("%s: got %v after %v on the fake clock, with %v down", name, err, time.Since(began), c.Down())
			}
		})
	}
}

func TestReplyThatHasArrivedMayBeReadLate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := scriptedSession(t, slices.Concat(sessionFrame(sessionData, 1, encode(t, OpGet, Message{Bytes: []byte("x")})), sessionFrame(sessionClose, 1, nil)))
		reply, err := c.Call(t.Context(), Target{}, OpGet, Message{}, nil)
		if err != nil {
			t.Fatal(err)
		}
		<-time.After(time.Minute)
		if got, err := io.ReadAll(reply.Stream); err != nil || string(got) != "x" {
			t.Errorf("got %q, %v", got, err)
		}
	})
}

// FuzzSession demands that a callee ends with its connection, and leaves no stream and no window behind.
func FuzzSession(f *testing.F) {
	call := slices.Concat(frame(kindHeadBody, "\x02"), frame(kindData, "body"), frame(kindEnd, ""))
	f.Add(slices.Concat(sessionFrame(sessionOpen, 1, nil), sessionFrame(sessionData, 1, call), sessionFrame(sessionCredit, 1, []byte{0, 1, 0, 0}),
		sessionFrame(sessionBeat, 0, nil), sessionFrame(sessionOpen, 2, nil), sessionFrame(sessionClose, 2, nil)))
	f.Fuzz(func(t *testing.T, wire []byte) {
		synctest.Test(t, func(t *testing.T) {
			near, far := net.Pipe()
			server := &Server{handler: echo}
			s := newSession(socket.New(far, time.Minute, &server.buffers), &server.buffers, nil)
			var work sync.WaitGroup
			work.Go(func() { _, _ = io.Copy(io.Discard, near) })
			work.Go(func() {
				_ = s.run(far, func(stream *stream) error {
					work.Go((&streamCall{server: server, ctx: t.Context(), conn: framed(stream, &server.buffers)}).Run)
					return nil
				})
			})
			_, _ = near.Write(wire)
			<-time.After(2 * beatInterval)
			_ = near.Close()
			work.Wait()
			if len(s.streams) > 0 || s.growth != maxGrowth || server.Busy() {
				t.Errorf("%d streams are left, and windows have grown by %d", len(s.streams), maxGrowth-s.growth)
			}
		})
	})
}
