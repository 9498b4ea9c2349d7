package replay

import (
	"math"

	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/base/enum"
)

// Policy is a policy to replay. Every [eviction.Policy] converts to one.
type Policy uint8

// These are yardsticks that a node cannot run.
const (
	// TinyLFU is ristretto, whose results vary a little from run to run.
	TinyLFU Policy = math.MaxUint8 - iota
	// Belady evicts the object that is needed last, whatever its size or cost.
	Belady
)

// Policies returns every policy, the default first.
func Policies() []Policy {
	var all []Policy
	for _, p := range eviction.Policies() {
		all = append(all, Policy(p))
	}
	return append(all, TinyLFU, Belady)
}

// String returns the name of p as it is written on the command line.
func (p Policy) String() string {
	switch p {
	case TinyLFU:
		return "tinylfu"
	case Belady:
		return "belady"
	default:
		return eviction.Policy(p).String()
	}
}

// MarshalText implements [encoding.TextMarshaler].
func (p Policy) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (p *Policy) UnmarshalText(text []byte) error {
	var names []string
	for _, known := range Policies() {
		names = append(names, known.String())
	}
	var index uint8
	if err := enum.Parse(&index, "policy", text, names); err != nil {
		return err
	}
	*p = Policies()[index]
	return nil
}
