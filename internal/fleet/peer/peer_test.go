package peer

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/cairnproxy/cairn/internal/fleet/secret"
	"github.com/cairnproxy/cairn/internal/http/message"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patienceOfTests = 30 * time.Second

func noise(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

func keysOf(t *testing.T, text string) func() *secret.Keys {
	keys, err := secret.Derive(text, "test")
	if err != nil {
		t.Fatal(err)
	}
	return func() *secret.Keys { return keys }
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for tick, end := time.Tick(5*time.Millisecond), time.Now().Add(patienceOfTests); !holds(); {
		if (<-tick).After(end) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

type replyBody struct {
	io.Reader
	trailer message.Header
}

func (replyBody) Close() error              { return nil }
func (s replyBody) Trailer() message.Header { return s.trailer }

func echo(_ context.Context, call Call) (reply Message, err error) {
	if reply.Payload = call.Payload; call.Stream != nil {
		reply.Bytes, err = io.ReadAll(call.Stream)
	}
	return reply, err
}

// pair is a client, and a server on loopback that can be replaced.
type pair struct {
	*Client
	t        *testing.T
	server   *Server
	addr     atomic.Value
	dials    atomic.Int64
	protocol string // the only one that the server speaks
}

// inBothProtocols runs a test against a server of each.
func inBothProtocols(t *testing.T, test func(t *testing.T, protocol string)) {
	for _, protocol := range []string{serial, multiplexed} {
		t.Run(protocol, func(t *testing.T) { test(t, protocol) })
	}
}

func newPair(t *testing.T, protocol string, handler Handler) *pair {
	p := &pair{t: t, protocol: protocol}
	p.serve(keysOf(t, "ours"), handler)
	p.Client = NewClient(keysOf(t, "ours"), p.connect, slog.New(slog.DiscardHandler))
	t.Cleanup(p.Close)
	return p
}

func (p *pair) serve(keys func() *secret.Keys, handler Handler) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		p.t.Fatal(err)
	}
	server := serveProtocols(listener, keys, handler, slog.New(slog.DiscardHandler), p.protocol)
	p.t.Cleanup(func() { server.Close() })
	p.server = server
	p.addr.Store(listener.Addr().String())
}

func (p *pair) connect(ctx context.Context, _ Target) (net.Conn, error) {
	p.dials.Add(1)
	return new(net.Dialer).DialContext(ctx, "tcp", p.addr.Load().(string))
}

// ask makes a call, and reads the reply's body into its Bytes.
func ask(ctx context.Context, c *Client, call Message) (Message, error) {
	reply, err := c.Call(ctx, Target{Name: "b"}, OpGet, call, nil)
	if reply.Stream != nil {
		defer reply.Stream.Close()
		reply.Bytes, err = io.ReadAll(reply.Stream)
	}
	return reply, err
}

func (p *pair) ask(call Message) (Message, error) { return ask(p.t.Context(), p.Client, call) }

func (p *pair) expectHealthy() {
	p.t.Helper()
	if down := p.Down(); len(down) > 0 {
		p.t.Errorf("the breaker is open for %v", down)
	}
}

func TestCallsInTurnShareAConnection(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, protocol string) {
		p := newPair(t, protocol, echo)
		for _, size := range []int{0, 1, maxData + 1, 0} {
			got, err := p.ask(Message{Payload: []byte("head"), Bytes: noise(size)})
			if err != nil || string(got.Payload) != "head" || !bytes.Equal(got.Bytes, noise(size)) || (got.Stream == nil) != (size == 0) {
				t.Errorf("%d bytes came back as %q and %d, %v", size, got.Payload, len(got.Bytes), err)
			}
		}
		if n := p.dials.Load(); n != 1 {
			t.Errorf("%d connections", n)
		}
	})
}

func TestConcurrentCallsGetTheirOwnReplies(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, protocol string) {
		p := newPair(t, protocol, echo)
		var callers sync.WaitGroup
		for caller := range 4 {
			callers.Go(func() {
				for i := range 25 {
					text := fmt.Append(nil, caller, i)
					if got, err := p.ask(Message{Bytes: text}); err != nil || !bytes.Equal(got.Bytes, text) {
						t.Errorf("%q came back as %q, %v", text, got.Bytes, err)
					}
				}
			})
		}
		callers.Wait()
	})
}

func TestInterimResponsesAndTrailersArrive(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, protocol string) {
		p := newPair(t, protocol, func(_ context.Context, call Call) (Message, error) {
			call.Interim(103, "Link: a\r\n")
			call.Interim(200, "Not: interim\r\n")
			return Message{Stream: replyBody{strings.NewReader("body"), "Digest: x\r\n"}}, nil
		})
		var seen []string
		reply, err := p.Call(t.Context(), Target{}, OpGet, Message{}, func(status int, header message.Header) {
			seen = append(seen, fmt.Sprintf("%d %s", status, header))
		})
		if err != nil || !slices.Equal(seen, []string{"103 Link: a\r\n"}) {
			t.Fatalf("interim responses %q, %v", seen, err)
		}
		defer reply.Stream.Close()
		if got, err := io.ReadAll(reply.Stream); err != nil || string(got) != "body" || reply.Stream.Trailer() != "Digest: x\r\n" {
			t.Errorf("read %q and trailer %q, %v", got, reply.Stream.Trailer(), err)
		}
	})
}

func TestReportedFailuresLeaveTheBreakerClosed(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, protocol string) {
		cutBy := func(err error) Message {
			return Message{Stream: replyBody{Reader: io.MultiReader(strings.NewReader("half"), iotest.ErrReader(err))}}
		}
		for name, tt := range map[string]struct {
			call, reply Message
			err         error
		}{
			"refusal":                 {err: errors.New("no")},
			"refusal of a large body": {call: Message{Bytes: make([]byte, 16<<20)}, err: errors.New("no")},
			"cut body":                {reply: cutBy(io.ErrUnexpectedEOF)},
			"cut that wraps EOF":      {reply: cutBy(fmt.Errorf("lost: %w", io.EOF))},
			"oversized reply":         {reply: Message{Payload: make([]byte, maxHead)}},
			"invalid trailer":         {reply: Message{Stream: replyBody{strings.NewReader("x"), "no colon"}}},
			"oversized trailer":       {reply: Message{Stream: replyBody{strings.NewReader("x"), message.Line("A", strings.Repeat("x", maxData))}}},
		} {
			t.Run(name, func(t *testing.T) {
				p := newPair(t, protocol, func(context.Context, Call) (Message, error) { return tt.reply, tt.err })
				if _, err := p.ask(tt.call); !errors.As(err, new(RemoteError)) {
					t.Errorf("got %v, want the peer's report", err)
				}
				p.expectHealthy()
			})
		}
	})
}

func TestOversizedCallIsNotThePeersFault(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, protocol string) {
		p := newPair(t, protocol, echo)
		if _, err := p.ask(Message{Payload: make([]byte, maxHead)}); err == nil {
			t.Error("the call succeeded")
		}
		p.expectHealthy()
	})
}

func TestBodyLeftUnreadCostsNoConnection(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, protocol string) {
		p := newPair(t, protocol, func(_ context.Context, call Call) (Message, error) {
			return Message{Stream: replyBody{Reader: strings.NewReader("ok")}}, call.Stream.Close()
		})
		for range 3 {
			if got, err := p.ask(Message{Bytes: noise(maxData)}); err != nil || string(got.Bytes) != "ok" {
				t.Fatalf("got %q, %v", got.Bytes, err)
			}
		}
		if n := p.dials.Load(); n != 1 {
			t.Errorf("%d connections", n)
		}
	})
}

// slowEnd is an empty reader that takes longer than a silent peer is given.
type slowEnd struct{}

func (slowEnd) Read([]byte) (int, error) {
	<-time.After(2 * DefaultSilence)
	return 0, io.EOF
}

func TestBeatsKeepASlowHandlerAndASlowBodyAlive(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, protocol string) {
		t.Parallel()
		p := newPair(t, protocol, func(context.Context, Call) (Message, error) {
			_, err := io.ReadAll(slowEnd{})
			return Message{Stream: replyBody{Reader: io.MultiReader(strings.NewReader("a"), slowEnd{}, strings.NewReader("b"))}}, err
		})
		if got, err := p.ask(Message{}); err != nil || string(got.Bytes) != "ab" {
			t.Errorf("got %q, %v", got.Bytes, err)
		}
	})
}

// scripted returns a client of an in-memory peer that answers each call with the
// bytes of script, and says no more.
func scripted(t *testing.T, script func() []byte) *Client {
	keys := keysOf(t, "ours")
	c := NewClient(keys, func(context.Context, Target) (net.Conn, error) {
		near, far := net.Pipe()
		go func() {
			secure := tls.Server(far, tlsConfig(keys(), serial))
			for c := inMemory(secure); ; {
				if _, _, _, err := c.readHead(nil); err != nil {
					return
				}
				_, _ = secure.Write(script())
			}
		}()
		return near, nil
	}, slog.New(slog.DiscardHandler))
	t.Cleanup(c.Close)
	return c
}

func TestFrozenPeerOpensTheBreakerUntilItAnswers(t *testing.T) {
	for name, lastWords := range map[string][]byte{
		"before the head": nil,
		"within the head": frameHeader(kindHead, 10),
		"within the body": slices.Concat(frame(kindHeadBody, "\x02"), frame(kindData, "half")),
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var thawed atomic.Bool
				c := scripted(t, func() []byte {
					if thawed.Load() {
						return frame(kindHead, "\x02")
					}
					return lastWords
				})
				began := time.Now()
				if _, err := ask(t.Context(), c, Message{}); !errors.Is(err, os.ErrDeadlineExceeded) {
					t.Fatalf("got %v, want a timeout", err)
				}
				if _, err := ask(t.Context(), c, Message{}); !errors.Is(err, errDown) || !slices.Equal(c.Down(), []string{"b"}) {
					t.Errorf("got %v, with %v down", err, c.Down())
				}
				if took := time.Since(began); took > time.Second {
					t.Errorf("took %v on the fake clock", took)
				}
				thawed.Store(true)
				eventually(t, "the breaker closes", func() bool { return len(c.Down()) == 0 })
				if _, err := ask(t.Context(), c, Message{}); err != nil {
					t.Error(err)
				}
			})
		})
	}
}

func TestPeerFrozenInTheHandshakeIsDownUntilForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := NewClient(keysOf(t, "ours"), func(context.Context, Target) (net.Conn, error) {
			near, _ := net.Pipe()
			return near, nil
		}, slog.New(slog.DiscardHandler))
		defer c.Close()
		began := time.Now()
		if _, err := ask(t.Context(), c, Message{}); err == nil || time.Since(began) > time.Second || len(c.Down()) != 1 {
			t.Errorf("got %v after %v on the fake clock, with %v down", err, time.Since(began), c.Down())
		}
		if c.Retain(nil); len(c.Down()) != 0 {
			t.Errorf("%v is forgotten, and still down", c.Down())
		}
	})
}

func TestMalformedReplyOpensTheBreaker(t *testing.T) {
	for name, wire := range malformed() {
		synctest.Test(t, func(t *testing.T) {
			c := scripted(t, func() []byte { return wire })
			if _, err := ask(t.Context(), c, Message{}); !errors.Is(err, errProtocol) || len(c.Down()) != 1 {
				t.Errorf("%s: got %v, with %v down", name, err, c.Down())
			}
		})
	}
}

func TestRestartOfAPeerGoesUnnoticed(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, protocol string) {
		p := newPair(t, protocol, echo)
		for life := range 3 {
			if _, err := p.ask(Message{}); err != nil {
				t.Fatalf("life %d: %v", life, err)
			}
			p.server.Close()
			p.serve(keysOf(t, "ours"), echo)
		}
		p.expectHealthy()
	})
}

// say sends raw bytes, and returns whether they drew a successful reply.
func (p *pair) say(config *tls.Config, wire []byte) bool {
	raw, err := p.connect(p.t.Context(), Target{})
	if err != nil {
		p.t.Fatal(err)
	}
	defer raw.Close()
	_ = raw.SetDeadline(time.Now().Add(patienceOfTests))
	secure := tls.Client(raw, config)
	_, _ = secure.Write(wire) // a refusal shows in what is read
	_ = secure.CloseWrite()
	answer, err := io.ReadAll(secure)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		p.t.Error("the server did not hang up")
	}
	_, _, err = decode(answer, nil)
	return err == nil
}

func TestServerOutlivesMalformedCalls(t *testing.T) {
	p, config := newPair(t, serial, echo), tlsConfig(keysOf(t, "ours")(), serial)
	calls := malformed()
	calls["cut head"] = frameHeader(kindHead, 10)
	calls["cut body"] = slices.Concat(frame(kindHeadBody, "\x02"), frame(kindData, "half"))
	for name, wire := range calls {
		if p.say(config, wire) {
			t.Errorf("%s was answered", name)
		}
	}
	if !p.say(config, frame(kindHead, "\x02")) {
		t.Error("a sound call was not answered")
	}
}

func TestServerOutlivesAPanic(t *testing.T) {
	p := newPair(t, serial, func(_ context.Context, call Call) (Message, error) {
		return Message{Payload: []byte{call.Payload[0]}}, nil
	})
	config := tlsConfig(keysOf(t, "ours")(), serial)
	if p.say(config, frame(kindHead, "\x02")) || !p.say(config, frame(kindHead, "\x02x")) {
		t.Error("want the call that panics to fail, and the next to succeed")
	}
}

func TestStrangersGetNothing(t *testing.T) {
	p := newPair(t, serial, func(context.Context, Call) (Message, error) {
		t.Error("the handler ran")
		return Message{}, nil
	})
	for name, certificates := range map[string][]tls.Certificate{
		"no certificate": nil,
		"another secret": {keysOf(t, "theirs")().Certificate},
	} {
		config := tlsConfig(keysOf(t, "ours")(), serial)
		if config.Certificates = certificates; p.say(config, frame(kindHead, "\x02")) {
			t.Errorf("a client with %s was answered", name)
		}
	}
}

func TestClientRefusesAServerWithAnotherSecret(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, protocol string) {
		p := newPair(t, protocol, echo)
		p.serve(keysOf(t, "theirs\nours"), echo)
		if _, err := p.ask(Message{}); err == nil || !strings.Contains(err.Error(), "another secret") {
			t.Errorf("got %v", err)
		}
	})
}

func TestWithdrawnSecretClosesOldConnections(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, protocol string) {
		var keys atomic.Pointer[secret.Keys]
		keys.Store(keysOf(t, "ours")())
		p := newPair(t, protocol, echo)
		p.serve(keys.Load, echo)
		if _, err := p.ask(Message{}); err != nil {
			t.Fatal(err)
		}
		keys.Store(keysOf(t, "next")())
		if _, err := p.ask(Message{}); err == nil {
			t.Error("the old connection still serves")
		}
	})
}

func TestCallersLeavingCancelsTheHandler(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, protocol string) {
		ctx, leave := context.WithCancel(t.Context())
		p := newPair(t, protocol, func(ctx context.Context, _ Call) (Message, error) {
			leave()
			<-ctx.Done()
			return Message{}, ctx.Err()
		})
		if _, err := ask(ctx, p.Client, Message{}); err == nil {
			t.Error("the call succeeded")
		}
		eventually(t, "the handler returns", func() bool { return !p.server.Busy() })
		p.expectHealthy()
	})
}

func TestClosingAReplyCancelsItsSource(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, protocol string) {
		var closed atomic.Bool
		p := newPair(t, protocol, func(ctx context.Context, _ Call) (Message, error) {
			silent, _ := io.Pipe()
			context.AfterFunc(ctx, func() { _ = silent.Close() })
			return Message{Stream: message.Excerpt(silent, func() { closed.Store(true) })}, nil
		})
		reply, err := p.Call(t.Context(), Target{}, OpGet, Message{}, nil)
		if err != nil {
			t.Fatal(err)
		}
		_ = reply.Stream.Close()
		eventually(t, "the source is closed", closed.Load)
		p.expectHealthy()
	})
}
