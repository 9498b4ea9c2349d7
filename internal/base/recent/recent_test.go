package recent

import (
	"testing"
	"time"
)

func TestLeastRecentlyUsedMakesWay(t *testing.T) {
	table, now := New[int, string](2, time.Hour), time.Unix(0, 0)
	table.Set(1, "a", now)
	table.Set(2, "b", now)
	table.Get(1, now)
	table.Set(3, "c", now)
	for key, want := range map[int]string{1: "a", 2: "", 3: "c"} {
		if got := table.Get(key, now); got != want {
			t.Errorf("key %d has %q, want %q", key, got, want)
		}
	}
}

func TestEntryTimesOutThoughItIsUsed(t *testing.T) {
	table, now := New[int, string](2, time.Minute), time.Unix(0, 0)
	table.Set(1, "a", now)
	if before, after := table.Get(1, now.Add(time.Minute-1)), table.Get(1, now.Add(time.Minute)); before != "a" || after != "" {
		t.Errorf("before its timeout it has %q, and at it %q", before, after)
	}
}

func TestUpdateStartsAfreshAfterTheTimeout(t *testing.T) {
	table, now := New[int, int](2, time.Minute), time.Unix(0, 0)
	for _, step := range []struct {
		after time.Duration
		want  int
	}{{0, 1}, {59 * time.Second, 2}, {59 * time.Second, 3}, {time.Minute, 1}} {
		now = now.Add(step.after)
		table.Update(1, now, func(count int) int { return count + 1 })
		if got := table.Get(1, now); got != step.want {
			t.Errorf("after %v the count is %d, want %d", step.after, got, step.want)
		}
	}
}
