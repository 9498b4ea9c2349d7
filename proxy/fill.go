package proxy

import (
	"context"
	"errors"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/httpcache"
	"github.com/cairnproxy/cairn/internal/pending"
	"github.com/cairnproxy/cairn/internal/store"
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
	result.buffer, result.Stream = buffer, buffer.NewReader(q.client.Context())

	run := func(context.Context) {
		defer cancel()
		defer src.Close()
		buffer.Fill(src, cancel, func(whole []byte, err error) {
			defer f.End()
			if err == nil {
				n.keep(head, whole, to)
			} else if n.noteUnkept(mark, to.how, err) == httpcache.Storable && n.tasks.Context().Err() == nil {
				n.logger.Warn("a body was cut short, and is not stored", "url", head.Name.URL(), "cause", err)
			}
		})
	}
	if !n.spawn(run) {
		run(n.tasks.Context()) // the node is closed, so src fails at once
	}
	return true
}

// noteUnkept returns the reason, if err is one, for which a body is not buffered.
func (n *Node) noteUnkept(mark markKey, keep cooperation.Keep, err error) httpcache.Reason {
	switch {
	case errors.Is(err, pending.ErrTooLarge) && keep == cooperation.KeepAlways:
		n.marks.set(mark, direct, httpcache.TooLarge, n.now())
		return httpcache.TooLarge
	case errors.Is(err, pending.ErrTooLarge), errors.Is(err, pending.ErrNoRoom):
		return httpcache.NoRoom // here, but the owner may have it
	}
	return httpcache.Storable
}

// keeping is what is to become of an object once it is whole.
type keeping struct {
	how      cooperation.Keep
	replaces *store.Object
	lease    time.Time // for a hot copy
}

func (n *Node) keep(head *store.Head, body []byte, to keeping) {
	switch {
	case to.how == cooperation.KeepAlways:
		n.store.Put(head, body)
	case to.how == cooperation.KeepIfHot && head.Freshness.Fresh(n.now()):
		n.store.Offer(head, body, to.lease)
	}
	if to.replaces != nil {
		n.store.Remove(to.replaces)
	}
}
