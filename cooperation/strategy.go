package cooperation

import "github.com/cairnproxy/cairn/internal/base/enum"

// Strategy is a scheme by which sites find each other's copies and choose who keeps
// one. Within a site the ring decides.
type Strategy uint8

const (
	// Nearest goes to the nearest site whose summary has the object, and keeps a copy
	// at the asking site if that is worth more than what it would push out. It is the default.
	Nearest Strategy = iota

	// Middle keeps one copy halfway along the path, and probes neighbours by their
	// summaries (Lo, Hu and Kshirsagar, 2017).
	Middle
	// ClientSide is Middle with the copy at the asking site.
	ClientSide
	// ServerSide is Middle with the copy next to the origin.
	ServerSide
	// AllCopy is Middle with a copy at every site on the way.
	AllCopy

	// LTHS is Local Tree Hunting (Shimizu and Jibiki) from the first site on the path
	// that holds the object, or else from the gateway.
	LTHS
	// LTHM is Local Tree Hunting from the first site that has ever held it.
	LTHM
	// Breadcrumbs follows the latest way that the object went, from the first site that knows one.
	Breadcrumbs
	// MultiBreadcrumbs does so from every site on the path.
	MultiBreadcrumbs
	// Flooding asks every site.
	Flooding

	// CacheRoute keeps a copy at the asking site, and a route to it along the way
	// (Arifuzzaman and others, 2018).
	CacheRoute
	// LCE leaves a copy everywhere on the path.
	LCE
	// LCD leaves a copy one site down from the source.
	LCD

	// ProbCH asks an object's site on a ring and the origin at once, and keeps a copy at
	// that site by chance (Qin, Yang and Liu).
	ProbCH
	// ProbBP keeps a copy at each site on the path by the same chance.
	ProbBP
	// Hash sends each request through its object's site on a ring.
	Hash
)

func strategyNames() []string {
	return []string{
		"nearest", "middle", "client-side", "server-side", "all-copy",
		"lth-s", "lth-m", "breadcrumbs", "multi-breadcrumbs", "flooding",
		"cache-route", "lce", "lcd", "prob-ch", "prob-bp", "hash",
	}
}

// Strategies returns every strategy, the default first.
func Strategies() []Strategy { return enum.All[Strategy](strategyNames()) }

// String returns the name of s as it is written in settings.
func (s Strategy) String() string { return enum.Name(s, strategyNames()) }

// MarshalText implements [encoding.TextMarshaler].
func (s Strategy) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Strategy) UnmarshalText(text []byte) error {
	return enum.Parse(s, "strategy", text, strategyNames())
}

// Notify is which sites tell their neighbours of a new copy, under [LTHS] and [LTHM].
type Notify uint8

// The kinds of neighbour notification.
const (
	NotifyNone Notify = iota
	NotifyAll
	NotifyRequester
)

func notifyNames() []string { return []string{"none", "all", "requester"} }

// String returns the name of n as it is written in settings.
func (n Notify) String() string { return enum.Name(n, notifyNames()) }

// MarshalText implements [encoding.TextMarshaler].
func (n Notify) MarshalText() ([]byte, error) { return []byte(n.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (n *Notify) UnmarshalText(text []byte) error {
	return enum.Parse(n, "notification", text, notifyNames())
}
