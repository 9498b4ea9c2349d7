package cooperation

import (
	"iter"
	"slices"
	"testing"
)

// knowledge is that of the node so named, about a key that a, b and c own in turn.
type knowledge string

func (k knowledge) Self() string                 { return string(k) }
func (knowledge) Owners(uint64) iter.Seq[string] { return slices.Values([]string{"a", "b", "c"}) }
func (knowledge) Holders(uint64) iter.Seq[Holder] {
	return slices.Values([]Holder{{"w", ByHint}, {"x", BySummary}, {"y", BySummary}, {"z", BySummary}})
}

func TestNearestAsksTheFirstOwnerThatAnswers(t *testing.T) {
	fetch := Step{Keep: KeepAlways}
	for name, tt := range map[string]struct {
		self knowledge
		in   Interest
		want Step
	}{
		"owner":           {"a", Interest{}, fetch},
		"not the owner":   {"c", Interest{}, Step{"a", KeepIfHot}},
		"owner is down":   {"c", Interest{Avoid: []string{"a"}}, Step{"b", KeepIfHot}},
		"standing in":     {"b", Interest{Avoid: []string{"a"}}, fetch},
		"asked by a peer": {"c", Interest{Final: true}, fetch},
		"sidecar":         {"s", Interest{}, Step{"a", KeepIfHot}},
		"sidecar, alone":  {"s", Interest{Avoid: []string{"a", "b", "c"}}, fetch},
	} {
		if got := (Nearest{}).Next(tt.self, tt.in); got != tt.want {
			t.Errorf("%s: got %+v, want %+v", name, got, tt.want)
		}
	}
}

func TestNearestProbesTwoHoldersThatAnswer(t *testing.T) {
	got := Nearest{}.Explore(knowledge("a"), Interest{Avoid: []string{"x"}})
	if want := []Holder{{"w", ByHint}, {"y", BySummary}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
