package httpcache

import (
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// A response with no lifetime of its own stays fresh for a tenth of the time
// since it last changed (RFC 9111, 4.2.2), up to a limit.
const (
	heuristicShare = 10
	heuristicLimit = 24 * time.Hour
	// segmentLimit is for segments of streamed media, whose names an encoder uses again when it restarts.
	segmentLimit = time.Second
)

// Audience is the set of clients that a stored response may be given to.
type Audience uint8

// The audiences, from the narrowest.
const (
	Anonymous    Audience = iota // neither Cookie nor Authorization
	Unauthorized                 // no Authorization
	Everyone
)

// Freshness says for how long, and to whom, a response may be served.
type Freshness struct {
	Born            time.Time // when its age was zero, by the local clock
	Lifetime        time.Duration
	WhileRevalidate time.Duration // RFC 5861 windows, from the end of Lifetime
	IfError         time.Duration
	MayGoStale      bool // nothing forbids serving it stale outside those windows
	Audience        Audience
}

// Age returns the current age.
func (f *Freshness) Age(now time.Time) time.Duration { return max(now.Sub(f.Born), 0) }

// Fresh reports whether the response is within its lifetime.
func (f *Freshness) Fresh(now time.Time) bool { return f.Age(now) < f.Lifetime }

// SingleUse reports whether the response must be revalidated for every request.
func (f *Freshness) SingleUse() bool { return f.Lifetime == 0 && f.WhileRevalidate == 0 }

// TTL holds the operator's settings for lifetimes. A zero field is unset. Default and Force apply
// only to statuses that are cacheable by default, and never lengthen the lifetime that an error
// states.
type TTL struct {
	Default time.Duration // for a response that states none, in place of the heuristic
	Force   time.Duration // from the fetch, in place of what it states and of its no-cache

	// ByStatus, if set, comes before both for a response that states no lifetime, but not before Force
	// for a success. It applies to any status. With a lifetime of zero, the response is not stored.
	ByStatus    func(status int) (time.Duration, bool)
	Header      string // a field that gives the lifetime in seconds, as X-Accel-Expires does
	NoHeuristic bool
}

// Timing is when a request was sent, and when its response began to arrive.
type Timing struct{ Sent, Received time.Time }

// CheckCacheable decides whether a shared cache may store a response to a GET, and for
// how long.
func CheckCacheable(req *Request, status int, h message.Header, at Timing) (Freshness, UncacheableReason) {
	control, targeted := parseTargeted(h)
	if !targeted {
		control = parseCacheControl(h)
		// RFC 9111 gives Pragma no meaning in a response, but old applications do.
		control.noCache = control.noCache || (h.HasElement("Pragma", "no-cache") && !h.Has("Cache-Control"))
		overrideForSurrogates(&control, h, req.TTL.Header, at.Received)
	}
	if reason := refuse(req, status, h, &control); reason != Storable {
		return Freshness{}, reason
	}

	date, dated := dateField(h, "Date", at.Received)
	if !dated {
		date = at.Received
	}
	lifetime, explicit := explicitLifetime(h, &control, date, targeted)
	forced := req.TTL.Force > 0 && cacheableByDefault(status)
	var ofStatus time.Duration
	hasOwn := false
	if req.TTL.ByStatus != nil && !explicit {
		ofStatus, hasOwn = req.TTL.ByStatus(status)
	}
	switch {
	case hasOwn && (!forced || status >= http.StatusMultipleChoices):
		if ofStatus == 0 {
			return Freshness{}, Rule
		}
		lifetime, forced = ofStatus, false
	case forced && status >= http.StatusBadRequest && (explicit || control.noCache):
		lifetime, forced = min(lifetime, req.TTL.Force), false
	case forced:
		lifetime, explicit, control.noCache = req.TTL.Force, true, false
	case explicit:
	case !control.public && !cacheableByDefault(status):
		return Freshness{}, statusReason(status)
	case req.TTL.Default > 0 && cacheableByDefault(status):
		lifetime = req.TTL.Default
	case !req.TTL.NoHeuristic:
		lifetime = heuristicLifetime(req.Target, h, date)
	}

	f := Freshness{Born: at.Received}
	if !forced {
		f.Born = f.Born.Add(-initialAge(h, date, at))
	}
	if !control.noCache {
		f.Lifetime = lifetime
	}
	if !control.noCache && !control.mustRevalidate && !control.proxyRevalidate {
		// s-maxage forbids serving it stale, except within a stale-while-revalidate or
		// stale-if-error window that the same response gives.
		f.WhileRevalidate, f.IfError = control.staleWhileRevalidate.Duration, control.staleIfError.Duration
		f.MayGoStale = !control.sMaxAge.set && f.Lifetime > 0
	}
	if f.SingleUse() && f.IfError == 0 && !HasValidator(h) {
		return Freshness{}, NoLifetime
	}

	f.Audience = audience(&control, explicit, &f)
	switch {
	case req.Admits(&f):
		return f, Storable
	case req.Present.Any(message.Authorization):
		return Freshness{}, Authorization
	default:
		return Freshness{}, Cookie
	}
}

// heuristicLifetime guesses a lifetime from Last-Modified. It returns 0 for what is likely to
// change without warning: the answer to a query, or a playlist of live media.
func heuristicLifetime(target string, h message.Header, date time.Time) time.Duration {
	mediaType, _ := message.CutUnquoted(strings.ToLower(h.Get("Content-Type")), ';')
	isPlaylist := strings.HasSuffix(mediaType, "mpegurl") ||
		message.OneOf(mediaType, "application/dash+xml", "application/vnd.ms-sstr+xml", "application/f4m+xml", "application/f4m") ||
		message.OneOf(path.Ext(target), ".m3u8", ".m3u", ".mpd", ".f4m") || message.SameName(path.Base(target), "Manifest")
	modified, known := dateField(h, "Last-Modified", date)
	if !known || isPlaylist || strings.Contains(target, "?") {
		return 0
	}
	limit := heuristicLimit
	if message.OneOf(mediaType, "video/mp2t", "video/iso.segment") || message.OneOf(path.Ext(target), ".ts", ".m4s") {
		limit = segmentLimit
	}
	return min(max(date.Sub(modified)/heuristicShare, 0), limit)
}

// refuse returns why a response may not be stored whatever its lifetime, or Storable.
func refuse(req *Request, status int, h message.Header, control *directives) UncacheableReason {
	understood := http.StatusText(status) != ""
	mediaType, _ := message.CutUnquoted(h.Get("Content-Type"), ';')
	switch {
	case control.noStore && (!control.mustUnderstand || !understood):
		return NoStore
	case control.private:
		return Private
	case req.Present.Any(message.Authorization) && !control.sharesAuthorized():
		return Authorization
	case (h.Has("Set-Cookie") || h.Has("Set-Cookie2")) && !control.public && !control.sMaxAge.set:
		return SetCookie
	case variesOnUnknown(h):
		return VaryStar
	case message.SameName(mediaType, "text/event-stream"):
		return EventStream
	case h.Has("Trailer"):
		return Trailers
	case AnswersOneRequest(status), control.mustUnderstand && !understood:
		return Status
	}
	return Storable
}

// sharesAuthorized is the exception of RFC 9111, 3.5.
func (d *directives) sharesAuthorized() bool { return d.public || d.sMaxAge.set || d.mustRevalidate }

// audience is narrower than RFC 9111 demands. An origin that gave no lifetime
// has not thought about shared caches, and may well personalise the page; and a
// client with credentials should not get the view of one without.
func audience(control *directives, explicit bool, f *Freshness) Audience {
	switch {
	case !explicit, f.SingleUse() && !control.public:
		return Anonymous
	case control.sharesAuthorized():
		return Everyone
	}
	return Unauthorized
}

// explicitLifetime follows RFC 9111, 4.2.1. A targeted field silences Expires.
func explicitLifetime(h message.Header, control *directives, date time.Time, targeted bool) (time.Duration, bool) {
	switch {
	case control.sMaxAge.set:
		return control.sMaxAge.Duration, true
	case control.maxAge.set:
		return control.maxAge.Duration, true
	case targeted || !h.Has("Expires"):
		return 0, false
	}
	expires, valid := dateField(h, "Expires", date)
	if !valid {
		return 0, true
	}
	return min(max(expires.Sub(date), 0), maxDelta), true
}

// initialAge follows RFC 9111, 4.2.3. Date counts whole seconds, so the
// fraction of the apparent age is rounding, not age.
func initialAge(h message.Header, date time.Time, at Timing) time.Duration {
	apparent := min(at.Received.Sub(date), maxDelta).Truncate(time.Second)
	first, _ := message.CutUnquoted(h.Get("Age"), ',')
	stated := parseDelta(first)
	return max(apparent, stated+at.Received.Sub(at.Sent))
}

// cacheableByDefault is the list of RFC 9110, 15.1, less 206.
func cacheableByDefault(status int) bool {
	switch status {
	case 200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501:
		return true
	}
	return false
}

// AnswersOneRequest reports whether a status is about the request that it
// answers, and not about the resource.
func AnswersOneRequest(status int) bool {
	switch status {
	case 206, 304, 401, 407, 408, 411, 412, 413, 416, 417, 421, 428, 429, 431, 511:
		return true
	}
	return status < 200
}

func statusReason(status int) UncacheableReason {
	if status >= http.StatusInternalServerError {
		return OriginError
	}
	return Status
}
