package eviction

import (
	"encoding"
	"strings"
	"testing"
)

func TestNamesForgiveCaseAndUnderscores(t *testing.T) {
	var p Policy
	if err := p.UnmarshalText([]byte(" Cost_Value_Classic ")); err != nil || p != CostValueClassic {
		t.Errorf("got %v, %v", p, err)
	}
}

func FuzzUnmarshalText(f *testing.F) {
	for _, seed := range []string{"cost-value", "COST_VALUE_CLASSIC", "hits", " bytes", "", "nonsense"} {
		f.Add(seed)
	}
	type setting interface {
		encoding.TextMarshaler
		encoding.TextUnmarshaler
	}
	f.Fuzz(func(t *testing.T, text string) {
		for choice, s := range map[string]setting{"cost-value-classic": new(Policy), "bytes": new(Objective)} {
			if err := s.UnmarshalText([]byte(text)); err != nil {
				if !strings.Contains(err.Error(), choice) {
					t.Errorf("the error does not list the choices: %v", err)
				}
				continue
			}
			if name, err := s.MarshalText(); err != nil || !strings.EqualFold(string(name), strings.ReplaceAll(strings.ToLower(strings.TrimSpace(text)), "_", "-")) {
				t.Errorf("%q was read as %q, %v", text, name, err)
			}
		}
	})
}
