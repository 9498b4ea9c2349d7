package exchange

import (
	"strconv"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/http/esi"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

// Response is an HTTP response, with how the cache came by it.
type Response struct {
	message.Response
	CacheStatus

	// Head is set if the response may be shared. Personal then has the fields, such as
	// Set-Cookie, that are only for the client that caused the fetch.
	Head     *store.Head
	Personal message.Header
	Age      time.Duration
	// Verbatim is set if the origin was sent the client's own method, conditions and range.
	Verbatim bool
	// WholeIsShareable is set on a 206, a 304 or the answer to a HEAD whose header shows that the
	// whole object could be shared.
	WholeIsShareable bool
	// AltSvc is the field by which a front end announces its other protocols.
	AltSvc message.Header
	// Edits are made to the header as it is sent.
	Edits *message.Edits

	// object is set if Bytes is its body, or a part of that.
	object *store.Object
	store  *store.Store
}

// Selectable is a body that need not be read from its start.
type Selectable interface {
	message.Body
	// Select has it yield only these spans, one after another.
	Select([]httpcache.Span)
}

// Stored returns the response that a stored object is. It reports false if the object's
// file is lost.
func Stored(s *store.Store, o *store.Object, now time.Time) (r Response, ok bool) {
	r.object, r.store, r.Head, r.Age = o, s, &o.Head, o.Freshness.Age(now)
	switch {
	case o.Hot():
		r.Source = FromHotCopy
	case o.FromDisk():
		r.Source = FromDisk
	default:
		r.Source = FromStore
	}
	r.Response, ok = s.Open(o)
	return r, ok
}

// Shareable reports whether other clients may be given the response.
func (r *Response) Shareable() bool { return r.Head != nil && r.Uncacheable == httpcache.Storable }

// SetBody replaces the body by another, and does not close the old one.
func (r *Response) SetBody(from message.Response) {
	r.Length, r.Bytes, r.Stream, r.object = from.Length, from.Bytes, from.Stream, nil
}

// Template returns where the stored object behind r caches its parsed ESI template, or nil if r's
// body is not a stored object's.
func (r *Response) Template() *atomic.Pointer[esi.Template] {
	if r.object == nil {
		return nil
	}
	return &r.object.Template
}

// SendfileCandidate returns a fresh hit that sendfile could send if its body were not on the heap. It is
// zero for any other response.
func (r *Response) SendfileCandidate() SendfileCandidate {
	if r.object == nil || len(r.Bytes) < store.SendfileMinSize || r.Age >= r.object.Freshness.Lifetime {
		return SendfileCandidate{}
	}
	return SendfileCandidate{r.store, r.object}
}

// SendfileCandidate is a stored object whose body is large.
type SendfileCandidate struct {
	store  *store.Store
	object *store.Object
}

// Count tells the store of the hit, which may then move the body. That takes time, so it is for
// after the response has been sent.
func (c SendfileCandidate) Count() {
	if c.object != nil {
		c.store.CouldSendFile(c.object)
	}
}

// AppendFields appends the whole header of the response but for its framing. node is the
// name of this node.
func (r *Response) AppendFields(dst []byte, node string) []byte {
	start := len(dst)
	dst = append(append(append(dst, r.Header...), r.Personal...), r.AltSvc...)
	if r.Head != nil && (r.Source.IsHit() || r.Collapsed || r.Miss == PartialMiss) {
		dst = strconv.AppendInt(append(dst, "Age: "...), int64(r.Age/time.Second), 10)
		dst = append(dst, "\r\n"...)
	}
	dst = append(dst, "Via: 1.1 cairn\r\nCache-Status: cairn"...)
	return r.Edits.ApplyTo(append(r.appendStatus(dst, node), "\r\n"...), start)
}
