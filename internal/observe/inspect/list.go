package inspect

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/printable"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

// List implements [admin.Node]. It takes one node after the other, and holds a line at a time.
func (i *Inspector) List(ctx context.Context, filter admin.ListFilter, to io.Writer) (silent []string, _ error) {
	if err := i.listHere(ctx, filter, to); err != nil {
		return nil, err
	}
	question, _ := json.Marshal(filter) // plain values cannot fail
	for _, member := range i.opts.Purger.Members() {
		if member.Name == i.opts.Cluster.Name() || member.Status == cooperation.Left {
			continue
		}
		if member.Status != cooperation.Alive || i.listAt(ctx, member, question, to) != nil {
			silent = append(silent, member.Name)
		}
	}
	return silent, ctx.Err()
}

// listAt copies a peer's list to the writer. It passes on only whole lines, so that the output stays
// readable if the peer fails.
func (i *Inspector) listAt(ctx context.Context, member cooperation.Member, question []byte, to io.Writer) error {
	reply, err := i.opts.Cluster.Open(ctx, member, peer.OpList, peer.Message{Payload: question}, nil)
	if err != nil || reply.Stream == nil {
		return err
	}
	defer reply.Stream.Close()
	from, out := bufio.NewReaderSize(reply.Stream, listBufferSize), bufio.NewWriterSize(to, listBufferSize)
	for {
		line, err := from.ReadBytes('\n')
		if errors.Is(err, io.EOF) {
			return out.Flush()
		}
		if err == nil {
			_, err = out.Write(line)
		}
		if err != nil {
			return errors.Join(err, out.Flush())
		}
	}
}

const listBufferSize = 64 << 10

// ServeList answers [peer.OpList].
func (i *Inspector) ServeList(ctx context.Context, payload []byte) (peer.Message, error) {
	var filter admin.ListFilter
	if err := json.Unmarshal(payload, &filter); err != nil {
		return peer.Message{}, err
	}
	from, to := io.Pipe()
	started := i.opts.Tasks.Go(func(closing context.Context) {
		defer context.AfterFunc(closing, func() { to.CloseWithError(net.ErrClosed) })()
		to.CloseWithError(i.listHere(ctx, filter, to))
	})
	if !started {
		return peer.Message{}, net.ErrClosed
	}
	return peer.Message{Stream: message.Excerpt(from, func() { _ = from.Close() })}, nil
}

// listHere writes a line for each object of this node. It leaves out hot copies, and lists a large
// object once, in place of its segments.
func (i *Inspector) listHere(ctx context.Context, filter admin.ListFilter, to io.Writer) error {
	prefixes, err := i.prefixes(filter.Prefix)
	if err != nil {
		return err
	}
	out := bufio.NewWriterSize(to, listBufferSize)
	encoder, tag := newLineEncoder(out), strings.TrimSpace(filter.Tag)
	for head, length := range i.opts.Store.Owned(ctx) {
		if head.IsSegment() || (prefixes != nil && !slices.ContainsFunc(prefixes, head.Name.HasPrefix)) ||
			(tag != "" && !slices.Contains(slices.Collect(i.opts.Tagger.Tags(head.Header)), tag)) {
			continue
		}
		age := head.Freshness.Age(i.opts.Now()) / time.Second
		if err := encoder.Encode(admin.Object{
			URL: printable.Escape(head.Name.URL()), Bytes: length + head.Segmented, TTL: int64(head.Freshness.Lifetime/time.Second - age), Age: int64(age), Status: head.Status,
			Node: i.opts.Cluster.Name(), Vary: printable.Escape(head.Header.Joined("Vary")), Encoding: printable.Escape(head.Header.Get("Content-Encoding")),
		}); err != nil {
			return err
		}
	}
	return cmp.Or(ctx.Err(), out.Flush())
}
