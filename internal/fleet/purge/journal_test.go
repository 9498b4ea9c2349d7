package purge

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func restored(from Stored) (*node, error) {
	n := newNode(rand.Uint64(), 1000)
	return n, n.Restore(from)
}

func (n *node) whole() []byte { return slices.Concat(n.TakeRecords(true).Parts...) }

func TestRestoredLogIsTheSameLog(t *testing.T) {
	for seed := range uint64(50) {
		random, stored := rand.New(rand.NewPCG(seed, 0)), Stored{}
		own, _ := restored(stored)
		peer := newNode(2, 300)
		for range 100 {
			rule := Rule{Kind: Tag, Value: fmt.Sprint(random.IntN(30)), Soft: random.IntN(2) == 0}
			switch choice := random.IntN(30); {
			case choice == 0: // seldom enough that some entries are lost
				exchange(t, own, peer)
			case choice == 1:
				stored.Swept = own.Generation()
				own.trim()
			case choice < 10:
				own.Issue(rule)
			default:
				peer.Issue(rule)
				peer.trim()
			}
			records := own.TakeRecords(random.IntN(10) == 0)
			if records.Whole {
				stored.Records = nil
			}
			stored.Records = append(stored.Records, slices.Concat(records.Parts...)...)
		}

		again, err := restored(stored)
		if err != nil || again.Generation() != own.Generation() || again.State().Digest != own.State().Digest {
			t.Fatalf("seed %d: it is at %+v, and was at %+v (%v)", seed, again.State(), own.State(), err)
		}
		for since := stored.Swept; since < own.Generation(); since++ {
			got, want := again.check(fmt.Sprint(since%30), since), own.check(fmt.Sprint(since%30), since)
			if got != want {
				t.Fatalf("seed %d: since %d it says %+v, and said %+v", seed, since, got, want)
			}
		}
		fresh := newNode(3, DefaultSize)
		exchange(t, fresh, again)
		if fresh.State().Digest != own.State().Digest {
			t.Fatalf("seed %d: it passes on %v, and had %v", seed, fresh.State().Vector, own.State().Vector)
		}
	}
}

func FuzzRestore(f *testing.F) {
	n, _ := restored(Stored{})
	n.Issue(Rule{Kind: URL, Value: "a"}, Rule{Kind: Prefix, Value: "b", Soft: true})
	f.Add(n.whole())
	f.Add([]byte("\x01\x05\x02issuer12\x03\x04\x00\x03\x03\x00\x01t\x00\x01issuer12\x00")) // format 1
	f.Fuzz(func(t *testing.T, records []byte) {
		n, err := restored(Stored{Records: records})
		if err != nil {
			return
		}
		n.Answer(Sync{})
		n.KnownTo(nil)
		n.trim()
		if again, err := restored(Stored{Records: n.whole()}); err != nil || again.Generation() != n.Generation() {
			t.Errorf("it does not come back: %v", err)
		}
	})
}
