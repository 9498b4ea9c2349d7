package httpcache

// UncacheableReason says why a request bypasses the cache or a response is not stored.
// The values travel between peers: add new ones at the end.
type UncacheableReason uint8

// The reasons, which Explain puts into words. The zero value, Storable, is none.
const (
	Storable UncacheableReason = iota

	Method
	RequestBody
	RequestNoStore
	Precondition
	Upgrade

	Status
	NoStore
	Private
	Authorization
	SetCookie
	Cookie
	VaryStar
	NoLifetime
	EventStream
	Trailers
	TooLarge
	NoRoom
	OriginError
	TooManyTags
	Bypassed
	Changed
	Rule

	reasonCount
)

// String returns the token that stands for r in Cache-Status.
func (r UncacheableReason) String() string { return r.describe().token }

// Explain returns r in words.
func (r UncacheableReason) Explain() string { return r.describe().words }

type description struct{ token, words string }

func (r UncacheableReason) describe() description {
	if r >= reasonCount {
		return description{"unknown", "a later version of Cairn has a reason"}
	}
	return [reasonCount]description{
		Storable:       {"storable", "it can be stored"},
		Method:         {"method", "the request is neither GET nor HEAD"},
		RequestBody:    {"request-body", "the request has content"},
		RequestNoStore: {"request-no-store", "the request says no-store"},
		Precondition:   {"precondition", "only the origin can judge If-Match and If-Unmodified-Since"},
		Upgrade:        {"upgrade", "the client asks for another protocol"},
		Status:         {"status", "its status answers one request only, or needs an explicit lifetime"},
		NoStore:        {"no-store", "the response says no-store"},
		Private:        {"private", "the response says private"},
		Authorization:  {"authorization", "the request had credentials, and the response does not say public"},
		SetCookie:      {"set-cookie", "the response sets a cookie, and does not say public"},
		Cookie:         {"cookie", "the request had a cookie, and the response has no lifetime of its own"},
		VaryStar:       {"vary-star", "the response's Vary is * or malformed"},
		NoLifetime:     {"no-lifetime", "the response has no lifetime and no validator"},
		EventStream:    {"event-stream", "it is a stream of server-sent events"},
		Trailers:       {"trailers", "the response has trailers"},
		TooLarge:       {"too-large", "the body is over --max-object-size"},
		NoRoom:         {"no-room", "bodies in flight already filled their share of memory"},
		OriginError:    {"origin-error", "the origin answered with an error"},
		TooManyTags:    {"too-many-tags", "the response has more than --max-tags"},
		Changed:        {"changed", "the origin gave a segment of it that does not fit the rest"},
		Rule:           {"no-store-rule", "a rule keeps it from being stored: by its status or a field, or because it changes the request's key"},
		Bypassed:       {"bypass-rule", "a rule of its route keeps it from the cache, or its path could be read as another route's"},
	}[r]
}
