package placement

import (
	"iter"
	"slices"
	"testing"

	"github.com/cairnproxy/cairn/cooperation"
)

// knowledge is that of the node so named, about a key that a, b and c own in turn.
type knowledge string

func (k knowledge) Self() string                 { return string(k) }
func (knowledge) Owners(uint64) iter.Seq[string] { return slices.Values([]string{"a", "b", "c"}) }
func (knowledge) Holders(uint64) iter.Seq[cooperation.Holder] {
	return slices.Values([]cooperation.Holder{{Node: "w"}, {Node: "x"}, {Node: "y"}, {Node: "z"}})
}

func TestTheFirstOwnerThatAnswersIsAsked(t *testing.T) {
	for name, tt := range map[string]struct {
		self knowledge
		want Want
		ask  string
	}{
		"owner":           {"a", Want{}, ""},
		"not the owner":   {"c", Want{}, "a"},
		"owner is down":   {"c", Want{Avoid: []string{"a"}}, "b"},
		"standing in":     {"b", Want{Avoid: []string{"a"}}, ""},
		"asked by a peer": {"c", Want{Final: true}, ""},
		"sidecar":         {"s", Want{}, "a"},
		"sidecar, alone":  {"s", Want{Avoid: []string{"a", "b", "c"}}, ""},
	} {
		if got := (ByRing{}).Owner(tt.self, tt.want); got != tt.ask {
			t.Errorf("%s: asks %q, want %q", name, got, tt.ask)
		}
	}
}

func TestTwoHoldersThatAnswerAreProbed(t *testing.T) {
	got := ByRing{}.Explore(knowledge("a"), Want{Avoid: []string{"x"}})
	if want := []cooperation.Holder{{Node: "w"}, {Node: "y"}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
