package cache

import (
	"fmt"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// getRequest is one node's request to another for a whole object. The callee works out
// the name for itself.
type getRequest struct {
	route                string
	scheme, host, target string
	header               message.Header
	asker                asker
	avoid                []string
	purges               uint64         // the digest of the asker's purge log
	has                  string         // the bodyTag of a body that the asker holds
	segment              *fetch.Segment // if only that is wanted
	farRange             bool
	orStale              bool              // a probe takes a stale copy too
	interest             strategy.Interest // from another site
	key                  uint64            // the asker's, for a callee that lacks the route; 0 from the first release
	// rules and keyed are those of [route.Route.ForPeer].
	rules string
	keyed naming.Name
}

// bodyTag tells the bodies of one name apart. It is "" for one without a strong ETag.
func bodyTag(h *store.Head, length int64) string {
	if etag := h.Header.Get("ETag"); strings.HasPrefix(etag, `"`) {
		return fmt.Sprint(h.Status, length, etag, h.Header.Get("Content-Encoding"))
	}
	return ""
}

// hasRules is appended to the ID of a route that rules have changed. A node of the first release
// would not apply the rules. With this suffix it finds no such route, and the asker goes elsewhere.
const hasRules = "\x00"

// maxAvoidList bounds the list of silent peers that a get passes on.
const maxAvoidList = 16

func (g *getRequest) encode() []byte {
	w := make(wire.Writer, 0, 128+len(g.target)+len(g.header))
	if g.rules == "" && g.keyed == "" {
		w.Text(g.route)
	} else {
		w.Text(g.route + hasRules)
	}
	w.Text(g.scheme)
	w.Text(g.host)
	w.Text(g.target)
	w.Text(string(g.header))
	w.Byte(byte(g.asker))
	w.Fixed(g.purges)
	w.Text(g.has)
	g.segment.Encode(&w)
	w.Bool(g.farRange)
	g.interest.Encode(&w)
	avoid := g.avoid[:min(len(g.avoid), maxAvoidList)]
	w.Count(len(avoid))
	for _, name := range avoid {
		w.Text(name)
	}
	w.Bool(g.orStale)
	w.Fixed(g.key)
	w.Text(g.rules)
	w.Text(string(g.keyed))
	return w
}

func decodeGetRequest(payload []byte) (getRequest, error) {
	r := wire.NewReader(payload)
	g := getRequest{
		route:    r.Text(),
		scheme:   r.Text(),
		host:     r.Text(),
		target:   r.Text(),
		header:   message.Header(r.Text()),
		asker:    asker(r.Byte()),
		purges:   r.Fixed(),
		has:      r.Text(),
		segment:  fetch.DecodeSegment(r),
		farRange: r.Bool(),
		interest: strategy.DecodeInterest(r),
	}
	count := r.Count(1)
	for range min(count, maxAvoidList) {
		g.avoid = append(g.avoid, r.Text())
	}
	if r.More() {
		g.route, g.orStale, g.key = strings.TrimSuffix(g.route, hasRules), r.Bool(), r.Fixed()
		g.rules, g.keyed = r.Text(), naming.Name(r.Text())
	}
	r.Require(count <= maxAvoidList && g.header.Valid() && g.asker <= byProbe && (g.scheme == "http" || g.scheme == "https"))
	return g, r.Err()
}

// getReply answers a getRequest. Its body is sent apart.
type getReply struct {
	result
	// If the callee's purge log differed from the asker's, purges is how far it was.
	logDiffers bool
	purges     purge.Vector
	unchanged  bool // the body is the one that the asker has
	// origin is the OriginDigest of the callee's route, or 0 if it does not say.
	origin uint64
}

func (g *getReply) encode(now time.Time) []byte {
	w := make(wire.Writer, 0, 256+len(g.Header))
	w.Bool(g.logDiffers)
	g.purges.Encode(&w)
	w.Byte(byte(g.retry))
	w.Byte(byte(g.Source))
	w.Byte(byte(g.Miss))
	w.Byte(byte(g.Uncacheable))
	w.Byte(byte(g.ProxyError))
	w.Uint(uint64(g.OriginStatus))
	w.Bool(g.Collapsed)
	w.Text(g.Peer)
	w.Text(string(g.Site))
	w.Count(g.Hops)
	w.Bool(g.unchanged)
	if g.hasResponse() {
		g.encodeResponse(&w, now)
	}
	w.Fixed(g.origin)
	w.Byte(byte(g.Cause))
	return w
}

func (g *getReply) encodeResponse(w *wire.Writer, now time.Time) {
	w.Int(g.Length)
	w.Text(string(g.Personal))
	w.Bool(g.Head != nil)
	if g.Head != nil {
		g.Head.Encode(w, now)
	} else {
		w.Uint(uint64(g.Status))
		w.Text(string(g.Header))
	}
}

func decodeGetReply(payload []byte, now time.Time) (getReply, error) {
	r := wire.NewReader(payload)
	g := getReply{logDiffers: r.Bool(), purges: purge.DecodeVector(r)}
	g.retry = retryReason(r.Byte())
	g.CacheStatus = exchange.CacheStatus{
		Source:       exchange.Source(r.Byte()),
		Miss:         exchange.Miss(r.Byte()),
		Uncacheable:  httpcache.UncacheableReason(r.Byte()),
		ProxyError:   exchange.ProxyError(r.Byte()),
		OriginStatus: int(r.Uint() % 1000),
		Collapsed:    r.Bool(),
		Peer:         r.Text(),
		Site:         topology.Site(r.Text()),
		Hops:         strategy.DecodeHops(r),
	}
	g.unchanged = r.Bool()
	r.Require(g.retry <= retryUnshareable && g.Source <= exchange.FromOrigin && message.Line("Peer", g.Peer+string(g.Site)).Valid())
	if g.hasResponse() {
		g.decodeResponse(r, now)
	} else {
		g.Response.Response = g.ProxyError.Response().Response
	}
	if r.More() {
		g.origin = r.Fixed()
	}
	if r.More() {
		g.Cause = exchange.Cause(r.Byte())
	}
	return g, r.Err()
}

func (g *getReply) decodeResponse(r *wire.Reader, now time.Time) {
	g.Length, g.Personal = r.Int(), message.Header(r.Text())
	if r.Bool() {
		g.Head = store.DecodeHead(r, now)
		g.Status, g.Header, g.Age = g.Head.Status, g.Head.Header, g.Head.Freshness.Age(now)
	} else {
		g.Status, g.Header = int(r.Uint()), message.Header(r.Text())
		r.Require(g.Status >= 200 && g.Status <= 999 && g.Header.Valid())
	}
	r.Require(g.Length >= message.UnknownLength && g.Personal.Valid())
}
