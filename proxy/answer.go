package proxy

import (
	"net/http"
	"strconv"
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/topology"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	routing "github.com/cairnproxy/cairn/internal/route"
	"github.com/cairnproxy/cairn/internal/store"
)

// answer is a response, and the story of how it was come by.
type answer struct {
	message.Response
	// head is set if the rules allow the response to be shared. personal then has
	// the fields that are only for the client that caused the fetch.
	head     *store.Head
	personal message.Header
	age      time.Duration
	object   *store.Object  // set if Bytes is its body, or a part of that
	edits    *routing.Edits // to make as it is sent
	report
}

// report is what Cache-Status tells. It travels between peers with the response,
// so the values of its enumerations never change.
type report struct {
	source    source
	peer      string        // the other node that had a hand in it
	site      topology.Site // that held or fetched it, if there are several
	hops      int           // that it has come from there
	miss      miss
	status    int // the origin's, which may have been a 304
	refusal   httpcache.Reason
	fault     fault // why the origin's word could not be had
	collapsed bool  // it shared another request's fetch
	unkept    bool  // it could be stored, but not by this node
}

// source is where a response came from.
type source uint8

const (
	fromProxy source = iota // it is an error of Cairn's own making
	fromStore
	fromHotCopy
	fromDisk
	fromOwner
	fromSummary // from a peer, found through its summary
	fromHint
	fromSite // from the store of another site
	fromOrigin
)

func (s source) isHit() bool { return s != fromProxy && s != fromOrigin }

func (s source) isLocal() bool { return s == fromStore || s == fromHotCopy || s == fromDisk }

func (s source) String() string {
	switch s {
	case fromStore, fromHotCopy, fromDisk:
		return "local"
	case fromOwner, fromSummary, fromHint, fromSite:
		return "peer"
	case fromOrigin:
		return "origin"
	default:
		return "own"
	}
}

// miss is why a request went toward the origin, in the terms of RFC 9211, 2.2.
type miss uint8

const (
	noMiss miss = iota
	uriMiss
	varyMiss
	staleMiss
	requestMiss
	methodMiss
	bypassMiss
	partialMiss // of some of its segments
)

func (m miss) String() string {
	switch m {
	case uriMiss:
		return "uri-miss"
	case varyMiss:
		return "vary-miss"
	case staleMiss:
		return "stale"
	case requestMiss:
		return "request"
	case methodMiss:
		return "method"
	case bypassMiss:
		return "bypass"
	case partialMiss:
		return "partial"
	default:
		return "miss"
	}
}

// answerOf returns the answer that is a stored object, or false if its file is lost.
func (n *Node) answerOf(o *store.Object, now time.Time) (a answer, readable bool) {
	a.object, a.head, a.age, a.source = o, &o.Head, o.Freshness.Age(now), fromStore
	if o.Hot() {
		a.source = fromHotCopy
	} else if o.FromDisk() {
		a.source = fromDisk
	}
	a.Response, readable = n.store.Open(o)
	return a, readable
}

// telling reports whether the origin's answer says something lasting of its URL. An
// error may be a passing trouble, or about the one request.
func (r *report) telling() bool {
	aboutTheURL := r.status < http.StatusBadRequest || r.status == http.StatusNotFound || r.status == http.StatusGone
	return aboutTheURL && r.refusal != httpcache.NoRoom
}

// shareable reports whether other clients may be given the response.
func (a *answer) shareable() bool { return a.head != nil && a.refusal == httpcache.Storable }

// appendFields appends the whole header of the response but for its framing.
func (a *answer) appendFields(dst []byte, node string) []byte {
	start := len(dst)
	dst = append(append(dst, a.Header...), a.personal...)
	if a.head != nil && (a.source.isHit() || a.collapsed || a.miss == partialMiss) {
		dst = strconv.AppendInt(append(dst, "Age: "...), int64(a.age/time.Second), 10)
		dst = append(dst, "\r\n"...)
	}
	dst = append(dst, "Via: 1.1 cairn\r\nCache-Status: cairn"...)
	return a.edits.ApplyTo(append(a.appendStatus(dst, node), "\r\n"...), start)
}

// appendStatus appends the parameters of Cache-Status (RFC 9211). A fleet is one
// cache, so it adds one member however many of its nodes took part.
func (a *answer) appendStatus(dst []byte, node string) []byte {
	if a.miss != noMiss {
		dst = append(append(dst, "; fwd="...), a.miss.String()...)
	} else if a.source.isHit() {
		dst = append(dst, "; hit"...)
	}
	if a.status != 0 {
		dst = strconv.AppendInt(append(dst, "; fwd-status="...), int64(a.status), 10)
	}
	if a.source == fromOrigin && a.shareable() && !a.unkept {
		dst = append(dst, "; stored"...)
	}
	if a.collapsed {
		dst = append(dst, "; collapsed"...)
	}
	if a.shareable() {
		ttl := a.head.Freshness.Lifetime/time.Second - a.age/time.Second
		dst = strconv.AppendInt(append(dst, "; ttl="...), int64(ttl), 10)
	}

	dst = append(dst, "; detail="...)
	switch {
	case a.fault != noFault:
		dst = append(dst, a.fault.describe().token...)
	case a.refusal != httpcache.Storable && !a.source.isHit():
		dst = append(dst, a.refusal.String()...)
	default:
		dst = append(dst, a.source.String()...)
	}
	switch a.source {
	case fromSummary:
		dst = append(dst, "; found=summary"...)
	case fromHint:
		dst = append(dst, "; found=hint"...)
	case fromHotCopy:
		dst = append(dst, "; hot"...)
	case fromDisk:
		dst = append(dst, "; disk"...)
	default:
	}

	dst = append(append(append(dst, `; node="`...), node...), '"')
	if a.peer != "" {
		dst = append(append(append(dst, `; peer="`...), a.peer...), '"')
	}
	if a.site != "" {
		dst = append(append(append(dst, `; site="`...), a.site...), `"; hops=`...)
		dst = strconv.AppendInt(dst, int64(a.hops), 10)
	}
	return dst
}

// appendHead appends an HTTP/1.1 status line and the header, and leaves it open
// for fields about the connection.
func (a *answer) appendHead(dst []byte, node string) []byte {
	dst = a.appendFields(appendStatusLine(dst, a.Status), node)
	if a.Length != message.UnknownLength && message.HasBody(a.Status) {
		dst = strconv.AppendInt(append(dst, "Content-Length: "...), a.Length, 10)
		dst = append(dst, "\r\n"...)
	}
	return dst
}

func appendStatusLine(dst []byte, status int) []byte {
	dst = strconv.AppendInt(append(dst, "HTTP/1.1 "...), int64(status), 10)
	return append(append(append(dst, ' '), http.StatusText(status)...), "\r\n"...)
}
