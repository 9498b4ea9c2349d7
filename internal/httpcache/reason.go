package httpcache

// Reason says why a request bypasses the cache or a response is not stored.
// The values travel between peers: add new ones at the end.
type Reason uint8

// The reasons. The zero value, Storable, is none.
const (
	Storable Reason = iota

	Method         // neither GET nor HEAD
	RequestBody    // a GET or HEAD with content
	RequestNoStore // the request says no-store
	Precondition   // If-Match and If-Unmodified-Since are for the origin to judge
	Upgrade        // the client asks for another protocol

	Status        // a status that answers one request only, or is not understood
	NoStore       // the response says no-store
	Private       // the response says private
	Authorization // the request had credentials, and the response does not say it may be shared
	SetCookie     // the response sets a cookie, and does not say it may be shared
	Cookie        // the request had a cookie, and the response has no lifetime of its own
	VaryStar      // the response varies on more than the request, or its Vary is malformed
	NoLifetime    // never fresh, and with no validator
	EventStream   // server-sent events
	Trailers      // fields follow the body
	TooLarge      // over the size limit for one object
	NoRoom        // bodies in flight already fill their share of memory
	OriginError   // a 5xx that is not to be kept
	TooManyTags   // over the limit of tags for one object

	reasonCount
)

// String returns the token that stands for r in Cache-Status.
func (r Reason) String() string {
	if r >= reasonCount {
		return "unknown"
	}
	return [reasonCount]string{
		Storable:       "storable",
		Method:         "method",
		RequestBody:    "request-body",
		RequestNoStore: "request-no-store",
		Precondition:   "precondition",
		Upgrade:        "upgrade",
		Status:         "status",
		NoStore:        "no-store",
		Private:        "private",
		Authorization:  "authorization",
		SetCookie:      "set-cookie",
		Cookie:         "cookie",
		VaryStar:       "vary-star",
		NoLifetime:     "no-lifetime",
		EventStream:    "event-stream",
		Trailers:       "trailers",
		TooLarge:       "too-large",
		NoRoom:         "no-room",
		OriginError:    "origin-error",
		TooManyTags:    "too-many-tags",
	}[r]
}
