package eviction

import "github.com/cairnproxy/cairn/internal/base/enum"

// Policy is a rule for choosing what to evict.
type Policy uint8

const (
	// CostValue weighs how often an object is asked for, what it costs to fetch
	// again and how long it has been idle, against its size. It is the default.
	CostValue Policy = iota
	// CostValueClassic is the formula of Lo, Hu and Kshirsagar (2017) as published.
	CostValueClassic
	// LRU evicts the least recently used.
	LRU
	// LFU evicts the least often used since it came in, and the least recently
	// used among equals.
	LFU
	// FIFO evicts the oldest.
	FIFO
	// Random evicts any.
	Random
	// Sieve is SIEVE, by Zhang and others (2024).
	Sieve
	// S3FIFO is S3-FIFO, by Yang and others (2023).
	S3FIFO
	// GDSF is Greedy-Dual-Size-Frequency, by Cherkasova (1998).
	GDSF
)

func policyNames() []string {
	return []string{"cost-value", "cost-value-classic", "lru", "lfu", "fifo", "random", "sieve", "s3-fifo", "gdsf"}
}

// Policies returns every policy, the default first.
func Policies() []Policy { return enum.All[Policy](policyNames()) }

// String returns the name of p as it is written in settings.
func (p Policy) String() string { return enum.Name(p, policyNames()) }

// MarshalText implements [encoding.TextMarshaler].
func (p Policy) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (p *Policy) UnmarshalText(text []byte) error {
	return enum.Parse(p, "policy", text, policyNames())
}

// Objective is what [CostValue] and [GDSF] try to save.
type Objective uint8

const (
	// Hits saves the most requests, and so favours small objects.
	Hits Objective = iota
	// Bytes saves the most traffic.
	Bytes
)

func objectiveNames() []string { return []string{"hits", "bytes"} }

// String returns the name of o as it is written in settings.
func (o Objective) String() string { return enum.Name(o, objectiveNames()) }

// MarshalText implements [encoding.TextMarshaler].
func (o Objective) MarshalText() ([]byte, error) { return []byte(o.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (o *Objective) UnmarshalText(text []byte) error {
	return enum.Parse(o, "objective", text, objectiveNames())
}
