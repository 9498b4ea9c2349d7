package proxy

import (
	"fmt"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

// get is one node's request to another for a whole object. The callee works out
// the name for itself.
type get struct {
	route                string
	scheme, host, target string
	header               message.Header
	asker                asker
	avoid                []string
	purges               uint64   // the digest of the asker's purge log
	has                  string   // the bodyTag of a body that the asker holds
	segment              *segment // if only that is wanted
	far                  bool
	interest             strategy.Interest // from another site
}

// bodyTag tells the bodies of one name apart. It is "" for one without a strong ETag.
func bodyTag(h *store.Head, length int64) string {
	if etag := h.Header.Get("ETag"); strings.HasPrefix(etag, `"`) {
		return fmt.Sprint(h.Status, length, etag, h.Header.Get("Content-Encoding"))
	}
	return ""
}

// maxAvoidList bounds the list of silent peers that a get passes on.
const maxAvoidList = 16

func (g *get) encode() []byte {
	w := make(wire.Writer, 0, 128+len(g.target)+len(g.header))
	w.Text(g.route)
	w.Text(g.scheme)
	w.Text(g.host)
	w.Text(g.target)
	w.Text(string(g.header))
	w.Byte(byte(g.asker))
	w.Fixed(g.purges)
	w.Text(g.has)
	g.segment.encode(&w)
	w.Bool(g.far)
	g.interest.Encode(&w)
	avoid := g.avoid[:min(len(g.avoid), maxAvoidList)]
	w.Count(len(avoid))
	for _, name := range avoid {
		w.Text(name)
	}
	return w
}

func decodeGet(payload []byte) (get, error) {
	r := wire.NewReader(payload)
	g := get{
		route:    r.Text(),
		scheme:   r.Text(),
		host:     r.Text(),
		target:   r.Text(),
		header:   message.Header(r.Text()),
		asker:    asker(r.Byte()),
		purges:   r.Fixed(),
		has:      r.Text(),
		segment:  decodeSegment(r),
		far:      r.Bool(),
		interest: strategy.DecodeInterest(r),
	}
	count := r.Count(1)
	for range min(count, maxAvoidList) {
		g.avoid = append(g.avoid, r.Text())
	}
	r.Require(count <= maxAvoidList && g.header.Valid() && g.asker <= byProbe && (g.scheme == "http" || g.scheme == "https"))
	return g, r.Err()
}

// reply answers a get. Its body travels apart.
type reply struct {
	outcome
	// If the callee's purge log differed from the asker's, purges is how far it was.
	differs   bool
	purges    purge.Vector
	unchanged bool // the body is the one that the asker has
}

func (o *reply) encode(now time.Time) []byte {
	w := make(wire.Writer, 0, 256+len(o.Header))
	w.Bool(o.differs)
	o.purges.Encode(&w)
	w.Byte(byte(o.detour))
	w.Byte(byte(o.source))
	w.Byte(byte(o.miss))
	w.Byte(byte(o.refusal))
	w.Byte(byte(o.fault))
	w.Uint(uint64(o.status))
	w.Bool(o.collapsed)
	w.Text(o.peer)
	w.Text(string(o.site))
	w.Count(o.hops)
	w.Bool(o.unchanged)
	if !o.hasResponse() {
		return w
	}

	w.Int(o.Length)
	w.Text(string(o.personal))
	w.Bool(o.head != nil)
	if o.head != nil {
		o.head.Encode(&w, now)
	} else {
		w.Uint(uint64(o.Status))
		w.Text(string(o.Header))
	}
	return w
}

func decodeReply(payload []byte, now time.Time) (reply, error) {
	r := wire.NewReader(payload)
	o := reply{differs: r.Bool(), purges: purge.DecodeVector(r)}
	o.detour = detour(r.Byte())
	o.report = report{
		source:    source(r.Byte()),
		miss:      miss(r.Byte()),
		refusal:   httpcache.Reason(r.Byte()),
		fault:     fault(r.Byte()),
		status:    int(r.Uint() % 1000),
		collapsed: r.Bool(),
		peer:      r.Text(),
		site:      topology.Site(r.Text()),
		hops:      strategy.DecodeHops(r),
	}
	o.unchanged = r.Bool()
	r.Require(o.detour <= notShareable && o.source <= fromOrigin && message.Line("Peer", o.peer+string(o.site)).Valid())
	if !o.hasResponse() {
		o.Response = o.fault.answer().Response
		return o, r.Err()
	}

	o.Length, o.personal = r.Int(), message.Header(r.Text())
	if r.Bool() {
		o.head = store.DecodeHead(r, now)
		o.Status, o.Header, o.age = o.head.Status, o.head.Header, o.head.Freshness.Age(now)
	} else {
		o.Status, o.Header = int(r.Uint()), message.Header(r.Text())
		r.Require(o.Status >= 200 && o.Status <= 999 && o.Header.Valid())
	}
	r.Require(o.Length >= message.UnknownLength && o.personal.Valid())
	return o, r.Err()
}
