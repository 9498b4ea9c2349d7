package strategy

import (
	"math"
	"reflect"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/internal/base/wire"
)

// How the strategies behave is tested where they run: in package sim, and on live nodes.

func TestPopularityFollowsThePapersUpdate(t *testing.T) {
	var p popularity
	start := time.Unix(0, 0)
	for range 4 {
		p = p.requested(start)
	}
	if p.value != 0 {
		t.Errorf("it is %v before its period has passed", p.value)
	}
	// Five requests in two periods: (0 + 5/10 × 1/2) / 2.
	if p = p.requested(start.Add(2 * time.Second)); p.value != 0.125 {
		t.Errorf("it is %v, want 0.125", p.value)
	}
	for range 100 { // they count as ten
		p = p.requested(start.Add(2 * time.Second))
	}
	if p = p.requested(start.Add(6 * time.Second)); math.Abs(p.value-(0.125+0.25)/2) > 1e-9 {
		t.Errorf("it is %v, want 0.1875", p.value)
	}
}

func FuzzMessages(f *testing.F) {
	var seed wire.Writer
	(&Interest{Key: 1, Asker: "a", From: "b", Hops: 2, Probe: true, Target: "c", Avoid: []Site{"d"}, Rank: 3}).Encode(&seed)
	(&Hunt{ID: 1, Key: 2, From: "a", Hops: 3, Phase: Branch, Forked: true}).Encode(&seed)
	f.Add([]byte(seed))
	f.Fuzz(func(t *testing.T, payload []byte) {
		r := wire.NewReader(payload)
		in, hunt := DecodeInterest(r), DecodeHunt(r)
		if r.Err() != nil {
			return
		}
		var w wire.Writer
		in.Encode(&w)
		hunt.Encode(&w)
		r = wire.NewReader(w)
		if inAgain, huntAgain := DecodeInterest(r), DecodeHunt(r); !reflect.DeepEqual(in, inAgain) || hunt != huntAgain || in.Hops < 0 {
			t.Errorf("%+v and %+v came back as %+v and %+v", in, hunt, inAgain, huntAgain)
		}
	})
}
