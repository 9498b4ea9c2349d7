package admin

import (
	"net/netip"
	"time"
)

// Advice is why the fleet's requests reach the origin.
type Advice struct {
	Causes   []Cause   `json:"causes"` // the largest first
	Forecast *Forecast `json:"forecast,omitempty"`
	// Silent names the members that did not answer.
	Silent []string `json:"silent,omitempty"`
}

// Cause is one reason why requests reach the origin, and what to change about it.
type Cause struct {
	Reason   string   `json:"reason"`
	Share    float64  `json:"share"` // of the requests to origins, from 0 to 1
	Examples []string `json:"examples"`
	Advice   string   `json:"advice"`
	// Setting is the YAML that Advice ends in, if it does.
	Setting  string    `json:"setting,omitempty"`
	Forecast *Forecast `json:"forecast,omitempty"` // for evictions
}

// Forecast is the share of requests that the origin is spared, and what it would be with half or
// twice of a setting.
type Forecast struct {
	Setting   string  `json:"setting"` // memory, or disk-size
	Offload   float64 `json:"offload"`
	WithHalf  float64 `json:"with_half"`
	WithTwice float64 `json:"with_twice"`
}

// History is the fleet's traffic of the last minutes.
type History struct {
	Seconds []Traffic `json:"seconds"` // the latest first
}

// Traffic counts answers by their source, and the requests to origins.
type Traffic struct {
	Local   float64 `json:"local"`
	Peer    float64 `json:"peer"`
	Origin  float64 `json:"origin"`
	Own     float64 `json:"own"`
	Fetches float64 `json:"fetches"`
}

// Plus returns the sum.
func (t Traffic) Plus(o Traffic) Traffic {
	return Traffic{t.Local + o.Local, t.Peer + o.Peer, t.Origin + o.Origin, t.Own + o.Own, t.Fetches + o.Fetches}
}

// Times returns each count multiplied by a factor.
func (t Traffic) Times(f float64) Traffic {
	return Traffic{t.Local * f, t.Peer * f, t.Origin * f, t.Own * f, t.Fetches * f}
}

// TailFilter selects requests. An empty field takes all.
type TailFilter struct {
	Prefix string `json:"prefix,omitempty"` // a URL, matched as a purge's is
	Source string `json:"source,omitempty"`
}

// TailLine is one line of a tail: a request, or else a notice.
type TailLine struct {
	*Request
	// Dropped is how many requests of a node's were left out, because the reader was behind.
	Dropped int64 `json:"dropped,omitempty"`
	// Notice says that in words, or tells of a node that cannot be followed.
	Notice string `json:"notice,omitempty"`
}

// Request is a client's request, as of the header of its response.
type Request struct {
	Time    time.Time  `json:"time"`
	Node    string     `json:"node"`
	Client  netip.Addr `json:"client"`
	Method  string     `json:"method"`
	URL     string     `json:"url"`
	Status  int        `json:"status"`
	Bytes   int64      `json:"bytes"` // -1 if that is not known yet
	Seconds float64    `json:"seconds"`
	Source  string     `json:"source"`
	Reason  string     `json:"reason,omitempty"`
}

// ListFilter selects objects. An empty field takes all.
type ListFilter struct {
	Prefix string `json:"prefix,omitempty"`
	Tag    string `json:"tag,omitempty"`
}

// ListLine is one line of a list: an object, or else its end.
type ListLine struct {
	*Object
	End bool `json:"end,omitempty"`
	// Silent names, at the end, the members whose objects are missing.
	Silent []string `json:"silent,omitempty"`
}

// Object is one variant of a URL, at one node.
type Object struct {
	URL      string `json:"url"`
	Bytes    int64  `json:"bytes"`
	TTL      int64  `json:"ttl"` // seconds, below 0 once it is stale
	Age      int64  `json:"age"`
	Status   int    `json:"status"`
	Node     string `json:"node"`
	Vary     string `json:"vary,omitempty"`
	Encoding string `json:"encoding,omitempty"`
}

// Warm is the body of a request to fetch a URL into the cache.
type Warm struct {
	URL    string   `json:"url"`
	Header []string `json:"header,omitempty"` // lines such as "Accept: text/html"
	// Body asks for the response's body too.
	Body bool `json:"body,omitempty"`
}

// Warmed is the reply to a [Warm].
type Warmed struct {
	URL    string `json:"url"`
	Status int    `json:"status"`
	Bytes  int64  `json:"bytes"`
	Source string `json:"source"`
	Cached bool   `json:"cached"`
	Reason string `json:"reason,omitempty"`
	Error  string `json:"error,omitempty"`
	Body   []byte `json:"body,omitempty"`
}
