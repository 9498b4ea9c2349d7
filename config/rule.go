package config

import (
	"fmt"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/base/parse"
)

// Rule adjusts what happens to some requests. All that match a request apply in order, over the
// settings of its route, and the later wins. What a rule leaves at zero stays as it was.
type Rule struct {
	// Match says which requests. With none, it is all.
	Match Match

	// Pass sends them straight to the origin, untouched and uncached. False undoes an earlier rule's.
	Pass *bool
	// Bypass passes those of them that it names.
	Bypass Bypass
	// DefaultTTL is the lifetime of a response that states none.
	DefaultTTL *time.Duration
	// ForceTTL replaces the lifetime that the origin gives; see [Route.ForceTTL].
	ForceTTL *time.Duration
	// StatusTTL is the lifetime of a response that states none, by a status such as 404 or a class
	// such as 3xx. At zero the response is not stored.
	StatusTTL map[string]time.Duration
	// TTLHeader names a response field that gives the lifetime in seconds, for this cache alone.
	TTLHeader string
	// Heuristic, if false, has no lifetime guessed from Last-Modified.
	Heuristic *bool
	// StaleGrace replaces [Config.StaleGrace].
	StaleGrace *time.Duration
	// NoStoreIf keeps a response from being stored if any of these fields fits one of its patterns.
	NoStoreIf map[string][]string
	// IgnoreClientCacheControl drops a request's Cache-Control and Pragma, so that reloads are hits.
	IgnoreClientCacheControl *bool

	// Key adds parts of a request to its name.
	Key Key
	// Query replaces the filter of parameters.
	Query Query
	// Cookies replaces the filter of cookies.
	Cookies Cookies

	// Rewrite changes the path that the origin is sent. Names and purges use the client's.
	Rewrite Rewrite
	// RequestHeaders are changes to what the origins are sent. Values may have placeholders.
	RequestHeaders Headers
	// ResponseHeaders are changes to what clients are sent. Values may have placeholders.
	ResponseHeaders Headers
	// Compress replaces [Config.Compress].
	Compress *bool
	// ESI says which responses are processed for Edge Side Includes.
	ESI ESI

	// Redirect answers in place of the origin.
	Redirect Redirect
	// Respond answers in place of the origin.
	Respond Respond
	// RateLimit answers 429 to a client that asks too often.
	RateLimit RateLimit
	// MaxUploadSize replaces [Config.MaxUploadSize].
	MaxUploadSize *Size
	// ErrorPages names the files that replace the bodies of Cairn's own errors, by status or class.
	ErrorPages map[string]string
}

// Match is some tests of a request, which must all hold. Any value of a list may. In a pattern,
// * is any run of characters.
type Match struct {
	// Path has patterns of the whole path, without the query.
	Path []string
	// PathRegex has regular expressions, in the syntax of RE2, that are searched for in the path.
	PathRegex []string
	// Host has patterns of the host name, without the port.
	Host []string
	// Scheme is http or https.
	Scheme []string
	// Method has methods. GET covers HEAD too.
	Method []string
	// Client has addresses and networks.
	Client []string
	// Header has patterns of values, by patterns of field names.
	Header map[string][]string
	// Cookie has patterns of values, by patterns of cookie names.
	Cookie map[string][]string
	// Query has patterns of values, by patterns of parameter names.
	Query map[string][]string
	// Fragment says whether the request is that of an ESI include.
	Fragment *bool
	// Not holds if its own tests do not all hold.
	Not *Match
}

// Key names the parts of a request whose values become part of its name. Nothing is stripped.
type Key struct {
	// Headers are names of fields.
	Headers []string
	// Cookies are names of cookies. A response that gives one another value is not stored.
	Cookies []string
	// Confirmed are like Headers, but a response that has one with another value is not stored.
	Confirmed []string
}

// Rewrite is a change to the path: either StripPrefix, or Regex and To.
type Rewrite struct {
	// StripPrefix is a prefix of whole segments to take off.
	StripPrefix string
	// Regex is a regular expression, whose first match in the path is replaced.
	Regex string
	// To is what replaces it. $1 stands for the first group.
	To string
}

// Redirect is a response that sends the client elsewhere.
type Redirect struct {
	// To is a URL or a path, and may have placeholders.
	To string
	// Status is 301, 302, 303, 307 or 308. The default is 302.
	Status int
}

// Respond is a fixed response.
type Respond struct {
	// Status is 200 by default.
	Status int
	// Body is plain text.
	Body string
	// File holds the body instead. Its type follows from its extension.
	File string
}

// RateLimit is how often each client address may ask each node.
type RateLimit struct {
	// PerSecond is the sustained rate.
	PerSecond float64
	// Burst is how many requests may come at once. The default is a second's worth.
	Burst int
}

// ESI says which responses are processed for Edge Side Includes. The zero value says nothing.
type ESI uint8

// The choices.
const (
	// ESIOff processes none.
	ESIOff ESI = iota + 1
	// ESIOn announces Surrogate-Capability, and processes those whose Surrogate-Control asks for it.
	ESIOn
	// ESIAlways processes all text.
	ESIAlways
)

// String returns the choice as a file spells it.
func (e ESI) String() string { return [...]string{"", "false", "true", "always"}[min(e, ESIAlways)] }

// MarshalText implements [encoding.TextMarshaler].
func (e ESI) MarshalText() ([]byte, error) { return []byte(e.String()), nil }

// UnmarshalText reads true, false or always.
func (e *ESI) UnmarshalText(text []byte) error {
	switch on, err := parse.Switch(string(text)); {
	case len(text) == 0:
		*e = 0
	case strings.EqualFold(string(text), "always"):
		*e = ESIAlways
	case err != nil:
		return fmt.Errorf("%q is not true, false or always", text)
	case on:
		*e = ESIOn
	default:
		*e = ESIOff
	}
	return nil
}
