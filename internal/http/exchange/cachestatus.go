package exchange

import (
	"net/http"
	"strconv"
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/topology"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
)

// CacheStatus is what the Cache-Status field (RFC 9211) reports. It is sent between peers
// with the response, so the values of its enumerations never change.
type CacheStatus struct {
	Source       Source
	Peer         string        // the other node that took part
	Site         topology.Site // the site that held or fetched it, if there are several
	Hops         int           // the distance from that site
	Miss         Miss
	OriginStatus int // which may have been a 304
	Uncacheable  httpcache.UncacheableReason
	Cause        Cause
	ProxyError   ProxyError
	Collapsed    bool // it shared another request's fetch
	// A shareable response from the origin is stored, unless one of these is set.
	AlreadyStored bool // revalidation has left the stored copy as good as new
	LeftToOwner   bool // it was fetched past its owner, who will fetch it next time
}

// DescribesResource reports whether the origin's response says something lasting about its
// URL. An error may instead be a passing trouble, or about the one request.
func (s *CacheStatus) DescribesResource() bool {
	lasting := s.OriginStatus < http.StatusBadRequest || s.OriginStatus == http.StatusNotFound || s.OriginStatus == http.StatusGone
	return lasting && s.Uncacheable != httpcache.NoRoom
}

// Source is where a response came from.
type Source uint8

// The sources.
const (
	FromProxy Source = iota // it is an error of Cairn's own making
	FromStore
	FromHotCopy
	FromDisk
	FromOwner
	FromSummary // from a peer, found through its summary
	FromHint
	FromSite // from the store of another site
	FromOrigin
)

// IsHit reports whether the response was stored, on any node.
func (s Source) IsHit() bool { return s != FromProxy && s != FromOrigin }

// IsLocal reports whether it was stored on this node.
func (s Source) IsLocal() bool { return s == FromStore || s == FromHotCopy || s == FromDisk }

func (s Source) String() string {
	switch s {
	case FromStore, FromHotCopy, FromDisk:
		return "local"
	case FromOwner, FromSummary, FromHint, FromSite:
		return "peer"
	case FromOrigin:
		return "origin"
	default:
		return "own"
	}
}

// Miss is why a request went toward the origin, in the terms of RFC 9211, 2.2.
type Miss uint8

// The kinds of miss.
const (
	NoMiss Miss = iota
	URIMiss
	VaryMiss
	StaleMiss
	RequestMiss
	MethodMiss
	BypassMiss
	PartialMiss // of some of its segments
)

func (m Miss) String() string {
	switch m {
	case URIMiss:
		return "uri-miss"
	case VaryMiss:
		return "vary-miss"
	case StaleMiss:
		return "stale"
	case RequestMiss:
		return "request"
	case MethodMiss:
		return "method"
	case BypassMiss:
		return "bypass"
	case PartialMiss:
		return "partial"
	default:
		return "miss"
	}
}

// appendStatus appends the parameters of Cache-Status (RFC 9211). A fleet is one
// cache, so it adds one member however many of its nodes took part.
func (r *Response) appendStatus(dst []byte, node string) []byte {
	if r.Miss != NoMiss {
		dst = append(append(dst, "; fwd="...), r.Miss.String()...)
	} else if r.Source.IsHit() {
		dst = append(dst, "; hit"...)
	}
	if r.OriginStatus != 0 {
		dst = strconv.AppendInt(append(dst, "; fwd-status="...), int64(r.OriginStatus), 10)
	}
	if r.Source == FromOrigin && r.Shareable() && !r.AlreadyStored && !r.LeftToOwner {
		dst = append(dst, "; stored"...)
	}
	if r.Collapsed {
		dst = append(dst, "; collapsed"...)
	}
	if r.Shareable() {
		ttl := r.Head.Freshness.Lifetime/time.Second - r.Age/time.Second
		dst = strconv.AppendInt(append(dst, "; ttl="...), int64(ttl), 10)
	}

	dst = append(dst, "; detail="...)
	switch {
	case r.ProxyError != NoError:
		dst = append(dst, r.ProxyError.Token()...)
	case r.Uncacheable != httpcache.Storable && !r.Source.IsHit():
		dst = append(dst, r.Uncacheable.String()...)
	default:
		dst = append(dst, r.Source.String()...)
	}
	switch r.Source {
	case FromSummary:
		dst = append(dst, "; found=summary"...)
	case FromHint:
		dst = append(dst, "; found=hint"...)
	case FromHotCopy:
		dst = append(dst, "; hot"...)
	case FromDisk:
		dst = append(dst, "; disk"...)
	default:
	}

	dst = append(append(append(dst, `; node="`...), node...), '"')
	if r.Peer != "" {
		dst = append(append(append(dst, `; peer="`...), r.Peer...), '"')
	}
	if r.Site != "" {
		dst = append(append(append(dst, `; site="`...), r.Site...), `"; hops=`...)
		dst = strconv.AppendInt(dst, int64(r.Hops), 10)
	}
	return dst
}
