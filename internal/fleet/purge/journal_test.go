package purge

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/internal/http/message"
)

func journalled(t testing.TB, records []byte, journal Journal) (*Log, error) {
	t.Helper()
	l := NewLog(Options{Issuer: rand.Uint64, Size: 10 * entryOverhead, Now: func() time.Time { return time.Unix(1e9, 0) }})
	return l, l.Restore(records, journal)
}

func TestRestoredLogIsTheSameLog(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 0))
		var stored []byte
		own, _ := journalled(t, nil, func(records []byte, all func() []byte) {
			if stored = append(stored, records...); random.IntN(10) == 0 {
				stored = all()
			}
		})
		peer, _ := journalled(t, nil, nil)
		for range 60 {
			rule := Rule{Kind: Tag, Value: fmt.Sprint(random.IntN(8)), Soft: random.IntN(2) == 0}
			switch choice := random.IntN(20); {
			case choice == 0: // seldom enough that some entries are lost
				own.Merge(peer.Merge(own.Hello()))
			case choice < 6:
				own.Issue(rule)
			default:
				peer.Issue(rule)
			}
		}

		restored, err := journalled(t, stored, nil)
		if err != nil || !reflect.DeepEqual(restored.State(), own.State()) || string(restored.records()) != string(own.records()) {
			t.Fatalf("seed %d: it is at %+v, and was at %+v (%v)", seed, restored.State(), own.State(), err)
		}
		for since := range own.Generation() {
			tag := message.Line("Surrogate-Key", fmt.Sprint(since%8))
			if got, want := restored.Check("", tag, since), own.Check("", tag, since); got.Gone != want.Gone || (!got.Gone && got != want) {
				t.Fatalf("seed %d: since %d it says %+v, and said %+v", seed, since, got, want)
			}
		}
	}
}

func FuzzRestore(f *testing.F) {
	l, _ := journalled(f, nil, nil)
	l.Issue(Rule{Kind: URL, Value: "a"}, Rule{Kind: Prefix, Value: "b", Soft: true})
	f.Add(l.records())
	f.Fuzz(func(t *testing.T, records []byte) {
		l, err := journalled(t, records, nil)
		if err != nil {
			return
		}
		l.Merge(Sync{})
		if again, err := journalled(t, l.records(), nil); err != nil || again.Generation() != l.Generation() {
			t.Errorf("it does not come back: %v", err)
		}
	})
}
