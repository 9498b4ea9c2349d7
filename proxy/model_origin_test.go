package proxy_test

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/config"
)

// This file is the model of TestModel: an origin with habits, and an oracle for what a client may be
// given. It knows HTTP and the documented meaning of a route's settings, and nothing of Cairn's code.

type validators uint8

const (
	strongTag validators = iota
	weakTag
	tagOfEachServer
	dateOnly
	noValidator
)

func (v validators) String() string {
	return []string{"strong", "weak", "of each server", "date only", "none"}[v]
}

// policy is a Cache-Control, and what that allows.
type policy struct {
	Header                         string
	life, whileRevalidate, ifError time.Duration
	// explicit is set if it states a lifetime, and public if that holds for clients with credentials too.
	explicit, public, neverStored, neverStale bool
}

func (p policy) String() string { return strconv.Quote(p.Header) }

func policies() []policy {
	const life = 10 * time.Second
	return []policy{
		{Header: "max-age=10", life: life, explicit: true},
		{Header: "public, max-age=10", life: life, explicit: true, public: true},
		{Header: "max-age=10, must-revalidate", life: life, explicit: true, public: true, neverStale: true},
		{Header: "s-maxage=10, stale-while-revalidate=30", life: life, whileRevalidate: 30 * time.Second, explicit: true, public: true},
		{Header: "max-age=10, stale-if-error=60", life: life, ifError: time.Minute, explicit: true},
		{Header: "no-cache", explicit: true, neverStale: true},
		{Header: "private, max-age=10", neverStored: true},
		{Header: "no-store", neverStored: true},
		{},
	}
}

// habits are how the origin serves one object.
type habits struct {
	Size       int
	Policy     policy
	Validators validators
	Ranges     bool
	Gzip       bool
	Language   bool // it varies on X-Language
	CORS       bool // it says Vary: Origin, but only to a request that has one
	Personal   bool // a client that it knows gets a page of its own
	Signed     bool // it wants a signature over the method, the range and the condition
	Expiring   bool // its links hold the time until which they are good
}

// state is what the origin has for an object, from one time on.
type state struct {
	from     time.Time
	version  int
	modified time.Time
	status   int // other than 200 if it is withdrawn
}

// answer is what the origin would say to a plain GET.
type answer struct {
	status int
	id     string // tells its body from all others
	policy policy
}

// modelObject is one URL of the origin.
type modelObject struct {
	habits
	readsCountry bool // and does not say so in Vary, nor that it reads X-Plan
	now          func() time.Time
	noise        []byte
	server       atomic.Int64

	mu      sync.Mutex
	history []state
	outage  int // 0, a status, or hangingUp
}

const hangingUp = -1

func (o *modelObject) snapshot() (history []state, outage int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.history, o.outage
}

func signature(method string, h http.Header) string {
	return fmt.Sprintf("Signed %s %q %q", method, h.Get("Range"), h.Get("If-None-Match"))
}

func (o *modelObject) answerAt(s state, method string, h http.Header) answer {
	a := answer{status: s.status, id: fmt.Sprint("v", s.version), policy: o.Policy}
	switch {
	case o.Signed && h.Get("Authorization") != signature(method, h):
		return answer{status: http.StatusForbidden, policy: policy{Header: "no-store", neverStored: true}}
	case s.status != http.StatusOK:
		return answer{status: s.status, policy: policy{Header: "max-age=3", life: 3 * time.Second, explicit: true}}
	case o.Personal && !o.Signed && h.Get("Cookie")+h.Get("Authorization") != "":
		a.id, a.policy = a.id+"-"+strings.ReplaceAll(h.Get("Cookie")+h.Get("Authorization"), " ", ""), policy{Header: "private", neverStored: true}
	}
	if o.Language {
		a.id += "-" + h.Get("X-Language")
	}
	if o.readsCountry {
		a.id += "-" + h.Get("X-Country")
	}
	a.id += h.Get("X-Plan")
	return a
}

// body has the same size for every id, and no segment that another's has.
func (o *modelObject) body(id string) []byte {
	body := slices.Clone(o.noise[:o.Size])
	for at := 0; at < len(body); at += 50 {
		copy(body[at:], id)
	}
	return body
}

func (o *modelObject) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	history, outage := o.snapshot()
	current, h := history[len(history)-1], w.Header()
	a := o.answerAt(current, r.Method, r.Header)
	h.Set("Date", o.now().UTC().Format(http.TimeFormat))
	until, _ := strconv.ParseInt(r.URL.Query().Get("until"), 10, 64)
	switch {
	case outage == hangingUp:
		panic(http.ErrAbortHandler)
	case outage != 0:
		w.WriteHeader(outage)
		return
	case o.Expiring && o.now().Unix() > until:
		w.WriteHeader(http.StatusForbidden)
		return
	case a.policy.Header != "":
		h.Set("Cache-Control", a.policy.Header)
	}
	if a.status != http.StatusOK {
		w.WriteHeader(a.status)
		return
	}

	h.Set("Content-Type", "text/plain")
	h.Set("X-Is", a.id)
	for name, varies := range map[string]bool{
		"X-Language": o.Language, "Origin": o.CORS && r.Header.Get("Origin") != "", "Cookie, Authorization": o.Personal && !o.Signed, "Accept-Encoding": o.Gzip,
	} {
		if varies {
			h.Add("Vary", name)
		}
	}
	body, tag := o.body(a.id), a.id
	if o.Gzip && o.Size < mib && strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
		var encoded bytes.Buffer
		encoder := gzip.NewWriter(&encoded)
		_, _ = encoder.Write(body)
		_ = encoder.Close()
		h.Set("Content-Encoding", "gzip")
		body, tag = encoded.Bytes(), tag+"+gzip"
	}
	switch o.Validators {
	case strongTag:
		h.Set("ETag", strconv.Quote(tag))
	case weakTag:
		h.Set("ETag", "W/"+strconv.Quote(tag))
	case tagOfEachServer:
		h.Set("ETag", strconv.Quote(fmt.Sprint(tag, "+", o.server.Add(1)%2)))
	case noValidator:
		current.modified = time.Time{}
	case dateOnly:
	}
	if !o.Ranges {
		r.Header.Del("Range")
		w = withoutRanges{w}
	}
	http.ServeContent(w, r, "", current.modified, bytes.NewReader(body))
}

type withoutRanges struct{ http.ResponseWriter }

func (w withoutRanges) WriteHeader(status int) {
	w.Header().Del("Accept-Ranges")
	w.ResponseWriter.WriteHeader(status)
}

// routeRules are the settings of the route.
type routeRules struct {
	Compress, DropCookies, DropReloads bool
	ForceTTL, DefaultTTL               time.Duration
	KeysOnCountry, ESI                 bool
	Plans                              plans
}

// plans is how a rule chooses the X-Plan that the origin is sent.
type plans uint8

const (
	noPlans plans = iota
	byHeader
	byCookie
	byAddress
	byPlaceholder
)

func (p plans) of(h http.Header) string {
	switch client := h.Get("X-Forwarded-For"); {
	case p == byPlaceholder:
		return cmp.Or(client, "127.0.0.1")
	case p == byHeader && h.Get("X-Beta") != "", p == byCookie && h.Get("Cookie") == "id=alice", p == byAddress && client != "192.0.2.1":
		return "beta"
	}
	return ""
}

// observed is a request, and what came of it.
type observed struct {
	at       time.Time
	request  *http.Request
	response *http.Response
	body     []byte // decoded
	err      error
}

// judge returns what is wrong with a response, or "".
func (o *modelObject) judge(rules routeRules, got observed) string {
	history, outage := o.snapshot()
	h := got.request.Header.Clone()
	h.Set("X-Plan", rules.Plans.of(h))
	if rules.DropCookies {
		h.Del("Cookie")
	}
	if rules.DropReloads {
		h.Del("Cache-Control")
	}
	switch {
	case outage != 0 && (got.err != nil || got.response.StatusCode == http.StatusBadGateway || got.response.StatusCode == outage):
		return ""
	case got.err != nil:
		return got.err.Error()
	}

	var allowed []string
	for i, s := range history {
		isCurrent, ended := i == len(history)-1, got.at
		if !isCurrent {
			ended = history[i+1].from
		}
		answers := []answer{o.answerAt(s, got.request.Method, h)}
		if o.Signed && o.Policy.public { // the origin has said that anybody may have it
			answers = append(answers, o.answerAt(s, "GET", signed(h)))
		}
		for _, a := range answers {
			reloading := h.Get("Cache-Control") != "" && outage == 0
			if !isCurrent && (reloading || got.at.Sub(ended) >= o.mayBeServedFor(rules, a, ended.Sub(s.modified), outage)) {
				continue
			}
			if o.fits(a, s, got) {
				return ""
			}
			allowed = append(allowed, fmt.Sprint(a.status, " ", a.id))
		}
	}
	return fmt.Sprintf("got %d with %d bytes that begin %.20q, and %v; allowed: %q", got.response.StatusCode, len(got.body), got.body, got.response.Header, allowed)
}

func signed(h http.Header) http.Header {
	h = h.Clone()
	h.Set("Authorization", signature("GET", h))
	return h
}

// mayBeServedFor returns for how long after the origin last gave an answer a cache may give it.
func (o *modelObject) mayBeServedFor(rules routeRules, a answer, unchangedFor time.Duration, outage int) time.Duration {
	p, life := a.policy, a.policy.life
	switch {
	case p.neverStored:
		return 0
	case rules.ForceTTL > 0 && a.status == http.StatusOK:
		life, p.neverStale = rules.ForceTTL, p.neverStale && p.life > 0
	case p.explicit:
	case rules.DefaultTTL > 0:
		life = rules.DefaultTTL
	case !o.Expiring: // nothing is guessed for a query
		life = unchangedFor / 10
	}
	switch {
	case p.neverStale:
		return life
	case outage == hangingUp:
		return life + config.Default().StaleGrace
	case outage != 0:
		return life + max(p.ifError, p.whileRevalidate)
	}
	return life + p.whileRevalidate
}

// fits reports whether a response is an answer, or is the part of it that the client asked for.
func (o *modelObject) fits(a answer, s state, got observed) bool {
	asked, status := got.request.Header, got.response.StatusCode
	switch {
	case a.status != http.StatusOK:
		return status == a.status
	case status == http.StatusNotModified && asked.Get("If-None-Match") != "":
		tag, _, _ := strings.Cut(strings.Trim(asked.Get("If-None-Match"), `W/"`), "+")
		return tag == a.id
	case status == http.StatusNotModified:
		since, err := http.ParseTime(asked.Get("If-Modified-Since"))
		return err == nil && !s.modified.Truncate(time.Second).After(since)
	case got.response.Header.Get("X-Is") != a.id:
		return false
	case got.request.Method == http.MethodHead:
		return status == http.StatusOK || status == http.StatusPartialContent
	case status == http.StatusPartialContent:
		var first, last int
		_, err := fmt.Sscanf(asked.Get("Range"), "bytes=%d-%d", &first, &last)
		return err == nil && bytes.Equal(got.body, o.body(a.id)[first:last+1])
	}
	return status == http.StatusOK && bytes.Equal(got.body, o.body(a.id))
}
