package cooperation

import (
	"testing"
	"time"
)

func TestLeastRecentlyUsedRouteMakesWay(t *testing.T) {
	table, now := newRouteTable(2, time.Hour), time.Unix(0, 0)
	table.learn(1, "a", now)
	table.learn(2, "b", now)
	table.holder(1, now)
	table.learn(3, "c", now)
	for key, want := range map[uint64]string{1: "a", 2: "", 3: "c"} {
		if got, _ := table.holder(key, now); got != want {
			t.Errorf("key %d leads to %q, want %q", key, got, want)
		}
	}
}

func TestRouteTimesOutThoughItIsUsed(t *testing.T) {
	table, now := newRouteTable(2, time.Minute), time.Unix(0, 0)
	table.learn(1, "a", now)
	_, before := table.holder(1, now.Add(time.Minute-1))
	_, after := table.holder(1, now.Add(time.Minute))
	if !before || after {
		t.Errorf("known before its timeout: %v; at it: %v", before, after)
	}
}

func TestMissForgetsOnlyTheRouteThatFailed(t *testing.T) {
	table, now := newRouteTable(2, time.Minute), time.Unix(0, 0)
	table.learn(1, "a", now)
	table.learn(2, "b", now)
	table.forget(1, "a")
	table.forget(2, "a")
	_, failed := table.holder(1, now)
	_, other := table.holder(2, now)
	if failed || !other {
		t.Errorf("the failed route is known: %v; the other: %v", failed, other)
	}
}
