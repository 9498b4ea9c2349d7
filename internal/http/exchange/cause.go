package exchange

import "github.com/cairnproxy/cairn/internal/http/httpcache"

// Cause is why a shareable response was not in the cache, as judged by the node that fetched it.
// The values are sent between peers: add new ones at the end.
type Cause uint8

// The causes.
const (
	NoCause Cause = iota
	FirstRequest
	Expired
	Evicted
	Purged
	QueryVariant // the object was fetched before, under a URL with other needless parameters
	OtherVariant // by Vary
	Reload       // the client would not take a fresh copy
)

func (c Cause) String() string {
	tokens := [...]string{
		FirstRequest: "first-request", Expired: "expired", Evicted: "evicted", Purged: "purged",
		QueryVariant: "query-variants", OtherVariant: "vary-miss", Reload: "reload",
	}
	if int(c) >= len(tokens) {
		return "unknown"
	}
	return tokens[c]
}

// Reason returns a token for why the response is no plain hit, or "". It is the detail of
// Cache-Status, unless that only says that the origin was asked.
func (s *CacheStatus) Reason() string {
	switch {
	case s.ProxyError != NoError:
		return s.ProxyError.Token()
	case s.Source != FromOrigin:
		return ""
	case s.Uncacheable != httpcache.Storable:
		return s.Uncacheable.String()
	case s.Cause == NoCause: // a peer of an earlier release has fetched it
		return s.Miss.String()
	}
	return s.Cause.String()
}
