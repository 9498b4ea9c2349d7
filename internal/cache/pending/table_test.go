package pending

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestOneLeadsAndAllGetTheFirstResult(t *testing.T) {
	table := NewTable[string, int](100)
	var leaders atomic.Int64
	var all sync.WaitGroup
	for range 50 {
		all.Go(func() {
			f, leading := table.Join("a")
			if leading {
				leaders.Add(1)
				f.Resolve(1)
				f.Resolve(2)
			}
			if _, got, err := f.Wait(t.Context(), nil); got != 1 || err != nil {
				t.Errorf("got %d, %v", got, err)
			}
		})
	}
	all.Wait()
	if leaders.Load() != 1 {
		t.Errorf("%d leaders", leaders.Load())
	}
}

func TestEndingAgainSparesTheNextFlight(t *testing.T) {
	table := NewTable[string, int](1)
	first, _ := table.Join("a")
	first.End()
	second, leading := table.Join("a")
	first.End()
	if joined, _ := table.Join("a"); !leading || joined != second {
		t.Errorf("second led: %v; third joined it: %v", leading, joined == second)
	}
}

func TestWaitersAreLimited(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table := NewTable[string, int](2)
		f, _ := table.Join("a")
		results := make(chan error, 3)
		wait := func(ctx context.Context) {
			go func() {
				_, _, err := f.Wait(ctx, nil)
				results <- err
			}()
			synctest.Wait()
		}
		expect := func(want error, waiting int) {
			t.Helper()
			synctest.Wait()
			if err := <-results; !errors.Is(err, want) || table.Waiting() != waiting {
				t.Fatalf("got %v with %d waiting, want %v with %d", err, table.Waiting(), want, waiting)
			}
		}
		ctx, leave := context.WithCancel(t.Context())
		wait(ctx)
		wait(t.Context())
		wait(t.Context())
		expect(ErrCrowded, 2)
		leave()
		expect(context.Canceled, 1)
		wait(t.Context())
		f.Resolve(1)
		expect(nil, 0)
		expect(nil, 0)
	})
}

func TestResolvedFlightIsNeverCrowded(t *testing.T) {
	f, _ := NewTable[string, int](0).Join("a")
	f.Resolve(7)
	if _, got, err := f.Wait(t.Context(), nil); got != 7 || err != nil {
		t.Errorf("got %d, %v", got, err)
	}
}
