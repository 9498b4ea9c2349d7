package proxy

import (
	"context"
	"errors"

	"github.com/cairnproxy/cairn/internal/cache/pending"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// fill starts to read a shareable response into a buffer, and from there into the
// store. If there is no room for it, the response stays the leader's.
func (n *Node) fill(q *query, to keeping, f *flight, result *outcome, cancel func()) bool {
	mark := q.mark()
	buffer, err := pending.NewBuffer(result.Length, int64(n.cfg.MaxObjectSize), n.store)
	if err != nil {
		result.refusal = n.noteUnkept(mark, to.how, err)
		return false
	}
	head, src := result.head, result.Stream
	if result.Length == message.UnknownLength { // it may never end
		buffer.Wanted = func() bool { return !useless(head, n.now(), 0) }
	}
	result.buffer = buffer
	result.Stream = n.readerOf(q, result)

	run := func(context.Context) {
		defer cancel()
		defer src.Close()
		buffer.Fill(src, cancel, func(whole []byte, err error) {
			defer f.End()
			if err == nil {
				n.keep(head, whole, to)
			} else if n.noteUnkept(mark, to.how, err) == httpcache.Storable && !errors.Is(err, pending.ErrAbandoned) && n.tasks.Context().Err() == nil {
				n.logger.Warn("a body was cut short, and is not stored", "url", head.Name.URL(), "cause", err)
			}
		})
	}
	if !n.spawn(run) {
		run(n.tasks.Context()) // the node is closed, so src fails at once
	}
	return true
}

// readerOf returns a reader of an outcome's buffer, or nil if it is too late for one.
func (n *Node) readerOf(q *query, result *outcome) message.Body {
	whole := result.Response
	if whole.Stream = result.buffer.NewReader(q.client.Context()); whole.Stream == nil || whole.Length != message.UnknownLength {
		return whole.Stream
	}
	return n.resumable(n.tasks.Context(), q, whole, func(err error) bool { return errors.Is(err, pending.ErrLeftBehind) })
}

// noteUnkept returns the reason, if err is one, for which a body is not buffered.
func (n *Node) noteUnkept(mark markKey, how keep, err error) httpcache.Reason {
	switch {
	case errors.Is(err, pending.ErrTooLarge) && how != keepIfHot:
		n.marks.set(mark, direct, httpcache.TooLarge, n.now())
		return httpcache.TooLarge
	case errors.Is(err, pending.ErrTooLarge), errors.Is(err, pending.ErrNoRoom):
		return httpcache.NoRoom // here, but the owner may have it
	}
	return httpcache.Storable
}
