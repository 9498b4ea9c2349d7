package tail

import (
	"strconv"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/internal/observe/admin"
)

func TestWatcherThatFallsBehindLosesLinesAndIsTold(t *testing.T) {
	var tap Tap
	if first, _ := tap.Take("a", Filter{}); !first.Began || !tap.IsWatched() {
		t.Fatalf("got %+v", first)
	}
	described := 0
	for range backlog + 5 {
		tap.Offer("", "local", time.Now(), func() admin.Request {
			described++
			return admin.Request{}
		})
	}
	if batch, _ := tap.Take("a", Filter{}); len(batch.Requests) != backlog || batch.Dropped != 5 || described != backlog || batch.Began {
		t.Errorf("%d requests were kept, %d described and %d dropped", len(batch.Requests), described, batch.Dropped)
	}

	tap.Offer("", "local", time.Now().Add(2*patience), nil)
	if tap.IsWatched() {
		t.Error("a watcher that has not come back is still served")
	}
	for i := range maxWatchers + 1 {
		if _, err := tap.Take(strconv.Itoa(i), Filter{}); (err != nil) != (i == maxWatchers) {
			t.Errorf("watcher %d: %v", i, err)
		}
	}
}
