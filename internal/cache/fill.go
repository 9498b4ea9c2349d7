package cache

import (
	"context"
	"errors"

	"github.com/cairnproxy/cairn/internal/cache/pending"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// fill starts to read a shareable response into a buffer, and from there into the store. The
// flight ends with the body. It reports false if there is no room for the buffer.
func (c *Cache) fill(l *leader, r *result, plan storePlan) bool {
	key := l.hitForMissKey()
	buffer, err := pending.NewBuffer(r.Length, c.opts.MaxObjectSize, c.opts.Store)
	if err != nil {
		r.Uncacheable = c.whyNotBuffered(key, plan.as, err)
		return false
	}
	head, source, f, cancel := r.Head, r.Stream, l.flight, l.cancel
	if r.Length == message.UnknownLength { // it may never end
		buffer.Wanted = func() bool { return !head.Unusable(c.opts.Now(), 0) }
	}
	r.buffer = buffer
	r.Stream = c.readerOf(l.Query, r)

	run := func(ctx context.Context) {
		defer cancel()
		defer source.Close()
		buffer.Fill(source, cancel, func(whole []byte, err error) {
			defer f.End()
			if err == nil {
				c.keep(head, whole, plan)
			} else if c.whyNotBuffered(key, plan.as, err) == httpcache.Storable && !errors.Is(err, pending.ErrAbandoned) && ctx.Err() == nil {
				c.opts.Logger.Warn("a body was cut short, and is not stored", "url", head.Name.URL(), "cause", err)
			}
		})
	}
	if !c.opts.Tasks.Spawn(c.opts.Logger, run) {
		run(c.opts.Tasks.Context()) // the node is closed, so the source fails at once
	}
	return true
}

// readerOf returns a reader of a result's buffer, or nil if the start of the body is gone.
func (c *Cache) readerOf(q *Query, r *result) message.Body {
	whole := r.Response.Response
	whole.Stream = r.buffer.NewReader(q.Client.Context())
	if whole.Stream == nil || whole.Length != message.UnknownLength {
		return whole.Stream
	}
	leftBehind := func(err error) bool { return errors.Is(err, pending.ErrLeftBehind) }
	return c.opts.Fetcher.Resume(c.opts.Tasks.Context(), q.Route, q.upstream, whole, leftBehind)
}

// whyNotBuffered returns the reason that err stands for, or Storable if the body has simply
// failed. A body that is too large marks its name hit-for-miss.
func (c *Cache) whyNotBuffered(key hitForMissKey, as storeAs, err error) httpcache.UncacheableReason {
	switch {
	case errors.Is(err, pending.ErrTooLarge) && as != asHotCopy:
		c.hitForMiss.set(key, pass, httpcache.TooLarge, c.opts.Now())
		return httpcache.TooLarge
	case errors.Is(err, pending.ErrTooLarge), errors.Is(err, pending.ErrNoRoom):
		return httpcache.NoRoom // here, but the owner may have it
	}
	return httpcache.Storable
}
