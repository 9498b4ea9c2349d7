package tasks

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestCloseCancelsWorkWaitsForItAndAdmitsNoMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, start := NewGroup(), time.Now()
		if !g.Go(func(ctx context.Context) { <-ctx.Done() }) || !g.Enter() {
			t.Fatal("an open group refused work")
		}
		time.AfterFunc(time.Minute, g.Leave)
		g.Close()
		if waited := time.Since(start); waited != time.Minute {
			t.Errorf("Close waited %v for a minute's work", waited)
		}
		if g.Context().Err() == nil || g.Enter() || g.Go(func(context.Context) {}) {
			t.Error("a closed group still takes work")
		}
	})
}

func TestEveryRunsOnTicksAndOnceForManyRaisings(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, wake, start := NewGroup(), NewSignal(), time.Now()
		var runs []time.Duration
		wake.Raise()
		wake.Raise()
		g.Every(time.Minute, wake, func(context.Context) { runs = append(runs, time.Since(start)) })
		Sleep(t.Context(), 150*time.Second)
		g.Close()
		if want := []time.Duration{0, time.Minute, 2 * time.Minute}; !slices.Equal(runs, want) {
			t.Errorf("ran at %v, want %v", runs, want)
		}
	})
}

func TestEveryStartsNoRunAfterClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for range 50 { // select chooses at random
			g, wake, runs := NewGroup(), NewSignal(), 0
			wake.Raise()
			g.Every(time.Hour, wake, func(ctx context.Context) {
				runs++
				wake.Raise()
				<-ctx.Done()
			})
			synctest.Wait()
			if g.Close(); runs != 1 {
				t.Fatalf("ran %d times", runs)
			}
		}
	})
}

func TestSleepEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if !Sleep(ctx, time.Second) || Sleep(ctx, time.Hour) || time.Since(start) != time.Minute {
			t.Errorf("wrong result after %v", time.Since(start))
		}
		for range 50 { // select chooses at random
			if Sleep(ctx, 0) {
				t.Fatal("slept through an ended context")
			}
		}
	})
}

func TestFanOutRunsAllAtOnceAndKeepsTheirOrder(t *testing.T) {
	var arrived sync.WaitGroup
	arrived.Add(3)
	got := FanOut([]int{1, 2, 3}, func(i int) int {
		arrived.Done()
		arrived.Wait()
		return 10 * i
	})
	if !slices.Equal(got, []int{10, 20, 30}) {
		t.Errorf("got %v", got)
	}
}

func TestFanOutPanicsOnItsCallersGoroutine(t *testing.T) {
	defer func() {
		if cause := fmt.Sprint(recover()); !strings.Contains(cause, "divide by zero") {
			t.Errorf("recovered %s", cause)
		}
	}()
	FanOut([]int{1, 0}, func(i int) int { return 1 / i })
}
