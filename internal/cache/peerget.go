package cache

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/observe/tracing"
	"github.com/cairnproxy/cairn/internal/route"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

var (
	errNoMember   = errors.New("the peer is no longer a member")
	errWrongReply = errors.New("the peer's reply does not fit the request")
	errPurged     = errors.New("the peer had not yet heard that the object is purged")
)

// getOptions are what a get to a peer carries beside the request.
type getOptions struct {
	asker    asker
	interest strategy.Interest // if it goes to another site
	stored   *store.Object     // whose body need not be sent again
	orStale  bool              // a probe takes a stale copy too
}

// getFromPeer asks a peer for the leader's object. ctx must be cancelled in the end.
func (c *Cache) getFromPeer(ctx context.Context, l *leader, name string, opts getOptions) (result, error) {
	member, known := c.opts.Cluster.Fleet().Member(name)
	if !known {
		return result{}, errNoMember
	}
	reply, err := c.sendGet(ctx, l, member, opts)
	if err != nil {
		return result{}, err
	}
	r := reply.result
	if opts.interest.From == "" && c.isOthersError(&reply, l.Route) {
		r.Close()
		return result{retry: retryOwnerCutOff}, nil
	}
	if r.Head != nil && !c.survivesPurges(&reply, l.purges) {
		r.Close()
		c.opts.Purger.Sync(ctx, member)
		return result{}, errPurged
	}

	switch {
	case reply.unchanged:
		own, readable := c.opts.Store.Open(opts.stored)
		if !readable {
			opts.stored = nil
			return c.getFromPeer(ctx, l, name, opts)
		}
		r.Bytes, r.Stream = own.Bytes, own.Stream
	case r.Stream != nil && r.Source.IsHit() && 0 < r.Length && r.Length <= maxReadAtOnce:
		c.opts.Counters.PeerBytes.Add(r.Length)
		if err := readAtOnce(&r.Response.Response); err != nil {
			return result{}, err
		}
	case r.Stream != nil:
		r.Stream = message.Count(r.Stream, c.opts.Counters.PeerBytes)
		if r.Uncacheable != httpcache.EventStream && l.segment == nil { // a segment is simply asked for again
			r.Stream = c.opts.Fetcher.Resume(ctx, l.Route, l.upstream, r.Response.Response, isPeerFailure)
		}
	}
	return r, nil
}

// isOthersError reports whether a reply is an error from a server other than this node's origin,
// and this node can try its own. The peer's origin may be failing, or run another version.
func (c *Cache) isOthersError(reply *getReply, r *route.Route) bool {
	return reply.Status >= http.StatusBadRequest && reply.retry == noRetry && reply.origin != 0 && reply.origin != r.OriginDigest &&
		!r.IsDown() && c.opts.Cluster.Graph().ToOrigin(c.opts.Cluster.Site()) == 1
}

// maxReadAtOnce is the size up to which a peer's stored body is read at once. So small a body
// arrives with its head, and followers can share it without a [pending.Buffer].
const maxReadAtOnce = 16 << 10

// readAtOnce turns a streamed body of known length into one in memory.
func readAtOnce(r *message.Response) error {
	defer r.Stream.Close()
	body := make([]byte, r.Length)
	if _, err := io.ReadFull(r.Stream, body); err != nil {
		return err
	}
	if _, err := r.Stream.Read(nil); !errors.Is(err, io.EOF) {
		return cmp.Or(err, errWrongReply)
	}
	r.Bytes, r.Stream = body, nil
	return nil
}

// isPeerFailure tells a peer that has died from a healthy one that reports the origin's failure.
func isPeerFailure(err error) bool {
	_, reported := errors.AsType[peer.RemoteError](err)
	return !reported
}

func (c *Cache) sendGet(ctx context.Context, l *leader, to cooperation.Member, opts getOptions) (reply getReply, err error) {
	whole := l.whole()
	span := c.opts.Tracer.Start(tracing.ToPeer, &whole)
	span.Set("cairn.peer", to.Name)
	defer func() { span.End(&reply.Response.Response, err) }()
	request := getRequest{
		route: l.Route.VersionedID, scheme: whole.Scheme, host: whole.Host, target: whole.Target, header: whole.Header,
		asker: opts.asker, avoid: l.want.Avoid, purges: l.purges.Digest, interest: opts.interest, segment: l.segment, farRange: c.startsFar(l.Query),
		orStale: opts.orStale, key: l.Key,
	}
	request.rules, request.keyed = l.Route.ForPeer()
	if opts.stored != nil {
		request.has = bodyTag(&opts.stored.Head, opts.stored.Length())
	}

	call, cancel := context.WithCancel(ctx) // it governs the body too, and so ends with ctx
	timer := time.AfterFunc(c.headTimeout(l.Route, opts.asker), cancel)
	c.opts.Counters.PeerGetsSent.Inc()
	received, err := c.opts.Cluster.Open(call, to, peer.OpGet, peer.Message{Payload: request.encode()}, l.Client.Interim)
	timer.Stop()
	if err != nil {
		return getReply{}, err
	}

	reply, err = decodeGetReply(received.Payload, c.opts.Now())
	reply.Stream = received.Stream
	if err != nil || !reply.fits(l.Name) || (reply.unchanged && request.has == "") {
		reply.Close()
		return getReply{}, cmp.Or(err, errWrongReply)
	}
	return reply, nil
}

// headTimeout returns how long the head of a reply may take.
func (c *Cache) headTimeout(r *route.Route, by asker) time.Duration {
	if by == byProbe {
		return c.opts.Cluster.ProbeCallTimeout()
	}
	// The peer may have to wait for another's fetch, and then make its own.
	return 2 * (r.FetchTimeout() + cluster.ProbeTimeout)
}

// survivesPurges gives a peer's object its purge generation on this node. It reports false if
// a purge that the peer lacked covers the object.
func (c *Cache) survivesPurges(reply *getReply, atStart *purge.State) bool {
	head := reply.Head
	head.PurgeGeneration = atStart.Generation
	if reply.logDiffers {
		head.PurgeGeneration = min(head.PurgeGeneration, c.opts.Purges.KnownTo(reply.purges))
	}
	return head.PurgeGeneration == atStart.Generation || head.ApplyPurges(c.opts.Purges) == head
}

// fits reports whether a reply is for the name that was asked for, and has a body only if it
// should.
func (r *getReply) fits(name naming.Name) bool {
	if !r.hasResponse() {
		return r.Stream == nil
	}
	return (r.Head == nil || r.Head.Name == name) && (r.Stream != nil || r.Length <= 0 || r.unchanged)
}
