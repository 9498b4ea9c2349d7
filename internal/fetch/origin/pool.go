package origin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// shunTime is how long an origin that has refused a connection is tried last.
const shunTime = 3 * time.Second

// silenceTime is how long an origin counts as down after an attempt to connect has timed out,
// unless it answers a request meanwhile.
const silenceTime = 30 * time.Second

// Check is a health check. With no Target there is none.
type Check struct {
	Target   string
	Host     string // empty for each origin's own
	Header   message.Header
	Interval time.Duration
}

// PoolOptions configure a Pool.
type PoolOptions struct {
	Primaries, Backups []Address // there must be a primary
	Dialing            Options
	Check              Check
	Resolve            Resolver // nil for the system's
	Logger             *slog.Logger
}

// Pool is origins that can stand in for each other.
type Pool struct {
	opts    PoolOptions
	members atomic.Pointer[members]
	turn    atomic.Uint64
	tasks   *tasks.Group
}

// members are the servers of a pool at one moment. An origin has one for each address of its host.
type members struct{ primaries, backups []*member }

func (p *Pool) all() []*member {
	m := p.members.Load()
	return slices.Concat(m.primaries, m.backups)
}

type member struct {
	*client
	checking    atomic.Bool
	unhealthy   atomic.Bool
	unreachable atomic.Bool  // the latest attempt to connect has failed
	shunned     atomic.Int64 // until when, in Unix nanoseconds
	silent      atomic.Int64 // likewise, after a connection to it has timed out
}

func (m *member) up() bool { return !m.unhealthy.Load() && time.Now().UnixNano() >= m.shunned.Load() }

// NewPool starts to check the origins, and to look up their hosts. former is the pool that it
// replaces, or nil. Origins that are down in former start as down.
func NewPool(opts PoolOptions, former *Pool) *Pool {
	p := &Pool{opts: opts, tasks: tasks.NewGroup()}
	var known []*member
	if former != nil {
		known = former.all()
	}
	p.members.Store(p.membersAt(addressesIn(known), func(address Address, ip netip.Addr) *member {
		m := p.newMember(address, ip)
		if was := find(known, address, ip); was != nil {
			m.shunned.Store(was.shunned.Load())
			m.unhealthy.Store(was.unhealthy.Load() && opts.Check.Target != "") // only a check could clear it
		}
		return m
	}))

	checkNow, lookUpNow := tasks.NewSignal(), tasks.NewSignal()
	checkNow.Raise()
	lookUpNow.Raise()
	if opts.Check.Target != "" {
		p.tasks.Every(opts.Check.Interval, checkNow, p.checkAll)
	}
	if slices.ContainsFunc(slices.Concat(opts.Primaries, opts.Backups), p.needsLookup) {
		p.tasks.Every(lookupInterval, lookUpNow, func(ctx context.Context) {
			if p.lookUp(ctx) {
				checkNow.Raise()
			}
		})
	}
	return p
}

func (p *Pool) newMember(address Address, ip netip.Addr) *member {
	return &member{client: newClient(address, ip, p.opts.Dialing)}
}

// checkAll starts a check of each origin that has none running. It does not wait, so an origin that
// hangs does not delay the checks of the others.
func (p *Pool) checkAll(context.Context) {
	for _, m := range p.all() {
		if !m.checking.Swap(true) {
			p.tasks.Go(func(ctx context.Context) {
				defer m.checking.Store(false)
				m.check(ctx, p.opts.Check, p.opts.Logger)
			})
		}
	}
}

// Close ends the checks and closes idle connections. Requests under way go on.
func (p *Pool) Close() {
	p.tasks.Close()
	for _, m := range p.all() {
		m.Close()
	}
}

// Health yields each origin, and whether some address of it is thought to be up.
func (p *Pool) Health(yield func(Address, bool) bool) {
	all := p.all()
	for _, address := range slices.Concat(p.opts.Primaries, p.opts.Backups) {
		if !yield(address, slices.ContainsFunc(all, func(m *member) bool { return m.address == address && m.up() })) {
			return
		}
	}
}

// IsDown reports whether every origin fails its health check, or has lately timed out on
// connecting. One that refuses connections does not count, since trying it costs no time.
func (p *Pool) IsDown() bool {
	mayAnswer := func(m *member) bool { return !m.unhealthy.Load() && time.Now().UnixNano() >= m.silent.Load() }
	current := p.members.Load()
	return !slices.ContainsFunc(current.primaries, mayAnswer) && !slices.ContainsFunc(current.backups, mayAnswer)
}

// IsUnhealthy reports whether every origin fails its health check, or cannot be connected to. It
// first dials the origins that were last found unreachable, or all of them if doubtAll is set.
func (p *Pool) IsUnhealthy(ctx context.Context, doubtAll bool) bool {
	return !slices.ContainsFunc(p.all(), func(m *member) bool {
		if (doubtAll || m.unreachable.Load()) && !m.unhealthy.Load() {
			m.unreachable.Store(!m.connects(ctx))
		}
		return !m.unhealthy.Load() && !m.unreachable.Load()
	})
}

func (m *member) connects(ctx context.Context) bool {
	if m.opts.Transport != nil { // which dials in its own way
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	conn, _, err := m.dial(ctx, false)
	if err == nil {
		_ = conn.Close() // it was not used
	}
	return err == nil
}

// note records what the outcome of a request shows about reaching the origin.
func (m *member) note(err error) {
	if unreachable := errors.Is(err, ErrUnreachable); (unreachable || err == nil) && m.unreachable.Load() != unreachable {
		m.unreachable.Store(unreachable)
	}
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() && errors.Is(err, ErrUnreachable) {
		m.silent.Store(time.Now().Add(silenceTime).UnixNano())
	} else if err == nil && m.silent.Load() != 0 {
		m.silent.Store(0)
	}
}

// Do is client.Do at the next origin in turn. It goes on to another if the request
// cannot have been received, or is safe. With ownHost, each origin is sent
// its own host and not the request's.
func (p *Pool) Do(ctx context.Context, req message.Request, ownHost bool, interim message.Interim) (resp message.Response, err error) {
	order := p.order(&req)
	for i, m := range order {
		if ownHost {
			req.Host = m.address.Host
		}
		resp, err = m.Do(ctx, &req, interim)
		m.note(err)
		if err == nil || ctx.Err() != nil {
			break
		}
		switch {
		case errors.Is(err, ErrUnreachable):
			m.shunned.Store(time.Now().Add(shunTime).UnixNano())
		case !isRepeatable(&req) || errors.Is(err, ErrTimeout): // the client has waited long enough
			return resp, err
		case i < len(order)-1:
			m.opts.OnRepeat()
		}
	}
	return resp, err
}

// order returns the origins to try. Those that are down come last, not never.
func (p *Pool) order(req *message.Request) []*member {
	current := p.members.Load()
	if len(current.primaries)+len(current.backups) == 1 {
		return current.primaries
	}
	var order, down []*member
	turn := p.turn.Add(1)
	if req.From.IsValid() && authenticatesConnection(req) {
		turn = uint64(req.From.Port()) // each step of a handshake must reach the same origin
	}
	for _, group := range [][]*member{current.primaries, current.backups} {
		var up []*member
		for _, m := range group {
			if m.up() {
				up = append(up, m)
			} else {
				down = append(down, m)
			}
		}
		for i := range uint64(len(up)) {
			order = append(order, up[(turn+i)%uint64(len(up))])
		}
	}
	return append(order, down...)
}

func (m *member) check(ctx context.Context, check Check, logger *slog.Logger) {
	req := message.Request{Method: http.MethodGet, Host: check.Host, Target: check.Target, Header: check.Header}
	if req.Host == "" {
		req.Host = m.address.Host
	}
	checking, cancel := context.WithTimeout(ctx, max(check.Interval, time.Second))
	defer cancel()
	resp, err := m.Do(checking, &req, nil)
	if err == nil {
		_, _ = io.CopyN(io.Discard, resp.Reader(), 64<<10) // so that the connection is kept
		resp.Close()
		if resp.Status >= http.StatusBadRequest {
			err = fmt.Errorf("status %d", resp.Status)
		}
	}
	switch changed := ctx.Err() == nil && m.unhealthy.Swap(err != nil) != (err != nil); {
	case changed && err != nil:
		logger.Warn("an origin fails its health check", "origin", m.String(), "cause", err)
	case changed:
		logger.Info("an origin passes its health check again", "origin", m.String())
	}
}
