package peer

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/secret"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// errDown is the error of a call to a peer whose breaker is open.
var errDown = errors.New("the peer is not answering")

const (
	// DefaultSilence is several beats, and leaves time for three peers to fail a
	// request within a second.
	DefaultSilence = 280 * time.Millisecond
	pingInterval   = 250 * time.Millisecond
)

// Target is a peer to call.
type Target struct {
	Name string
	Addr netip.AddrPort
}

// Dial opens a TCP connection.
type Dial func(ctx context.Context, to Target) (net.Conn, error)

// Client calls peers, over connections that it keeps. A peer that fails a call has its
// breaker opened: further calls fail at once, until it answers a ping.
type Client struct {
	// Silence is how long a peer may say nothing. It must be set before the first call.
	Silence time.Duration

	keys    func() *secret.Keys
	dial    Dial
	logger  *slog.Logger
	tasks   *tasks.Group
	buffers socket.Buffers

	mu    sync.Mutex
	links map[Target]*link
	down  atomic.Pointer[[]string]
}

// NewClient returns a client. dial may be nil.
func NewClient(keys func() *secret.Keys, dial Dial, logger *slog.Logger) *Client {
	if dial == nil {
		dial = func(ctx context.Context, to Target) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", to.Addr.String())
		}
	}
	c := &Client{Silence: DefaultSilence, keys: keys, dial: dial, logger: logger, tasks: tasks.NewGroup(), links: map[Target]*link{}}
	c.down.Store(new([]string))
	return c
}

// Down returns the names of the peers whose breakers are open. The caller must not
// change the slice.
func (c *Client) Down() []string { return *c.down.Load() }

// Call sends a message, whose body can only be Bytes, and returns the reply. If
// that has a Stream, the caller must close it, and ctx governs it too. Every
// operation is safe to repeat, and may be.
func (c *Client) Call(ctx context.Context, to Target, op Op, call Message, interim message.Interim) (Message, error) {
	if !call.fits() {
		return Message{}, errHeadTooLarge
	}
	l := c.link(to)
	if l.broken.Load() {
		return Message{}, errDown
	}
	return c.call(ctx, l, op, call, interim)
}

func (c *Client) call(ctx context.Context, l *link, op Op, call Message, interim message.Interim) (Message, error) {
	if idle := l.take(); idle != nil {
		reply, err := c.exchange(ctx, l, idle, op, call, interim)
		if err == nil || !isPeersFault(ctx, err) || errors.Is(err, os.ErrDeadlineExceeded) {
			return reply, c.blame(ctx, l, err)
		}
		// The connection may date from before the peer restarted.
		l.closeIdleSince(time.Now())
	}
	fresh, err := c.connect(ctx, l)
	if err != nil {
		return Message{}, c.blame(ctx, l, err)
	}
	reply, err := c.exchange(ctx, l, fresh, op, call, interim)
	return reply, c.blame(ctx, l, err)
}

func (c *Client) exchange(ctx context.Context, l *link, over carrier, op Op, call Message, interim message.Interim) (Message, error) {
	cn, stop := framed(over, &c.buffers), context.AfterFunc(ctx, over.Abort)
	release := func(err error) {
		if stop() && errors.Is(err, io.EOF) {
			over.finish()
		} else {
			over.Abort()
		}
	}
	if err := cn.sendMessage(op, call); err != nil {
		release(unexpected(err))
		return Message{}, err
	}
	_, payload, hasBody, err := cn.readHead(interim)
	if err != nil {
		release(unexpected(err))
		return Message{}, unexpected(err)
	}
	if !hasBody {
		release(io.EOF)
		return Message{Payload: payload}, nil
	}
	return Message{Payload: payload, Stream: &body{conn: cn, ended: func(err error) {
		release(err)
		_ = c.blame(ctx, l, err)
	}}}, nil
}

func isPeersFault(ctx context.Context, err error) bool {
	_, reported := errors.AsType[RemoteError](err)
	return err != nil && ctx.Err() == nil && !reported && !errors.Is(err, io.EOF) && !errors.Is(err, errAbandoned)
}

// blame opens the breaker if err is the peer's fault, and returns err.
func (c *Client) blame(ctx context.Context, l *link, err error) error {
	if !isPeersFault(ctx, err) || l.broken.Swap(true) {
		return err
	}
	c.logger.Warn("a peer is not answering; others stand in for it", "peer", l.Name, "address", l.Addr, "cause", err)
	l.retire()
	l.closeTunnels()
	c.publishDown()
	c.tasks.Go(func(ctx context.Context) {
		for tasks.Sleep(ctx, pingInterval) && !l.closed.Load() {
			if _, err := c.call(ctx, l, OpPing, Message{}, nil); err == nil {
				c.logger.Info("a peer answers again", "peer", l.Name)
				l.broken.Store(false)
				c.publishDown()
				return
			}
		}
	})
	return err
}

func (c *Client) publishDown() {
	c.mu.Lock()
	defer c.mu.Unlock()
	var down []string
	for _, l := range c.links {
		if l.broken.Load() {
			down = append(down, l.Name)
		}
	}
	down = slices.Clip(down)
	c.down.Store(&down)
}

func (c *Client) link(to Target) *link {
	c.mu.Lock()
	defer c.mu.Unlock()
	l := c.links[to]
	if l == nil {
		l = &link{Target: to, silence: c.Silence, dialing: semaphore.NewWeighted(1)}
		l.closed.Store(c.tasks.Context().Err() != nil)
		c.links[to] = l
	}
	return l
}

// Retain forgets every peer but those given, and closes connections long idle.
func (c *Client) Retain(targets []Target) {
	c.mu.Lock()
	for target, l := range c.links {
		if slices.Contains(targets, target) {
			l.closeIdleSince(time.Now().Add(-idleLifetime))
			continue
		}
		l.closed.Store(true)
		l.retire()
		l.closeTunnels()
		delete(c.links, target)
	}
	c.mu.Unlock()
	c.publishDown()
}

// Close closes the sessions and the idle connections. Other calls end with their contexts.
func (c *Client) Close() {
	c.tasks.Close()
	c.Retain(nil)
}
