package tasks

import (
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
)

// FanOut calls f for all targets at once, and returns the results in their order. If a call
// panics, FanOut does so too once the others have returned, where its caller can recover.
func FanOut[Target, Result any](targets []Target, f func(Target) Result) []Result {
	results := make([]Result, len(targets))
	if len(targets) == 1 {
		results[0] = f(targets[0])
		return results
	}
	var calls sync.WaitGroup
	var panicked atomic.Pointer[string]
	for i, target := range targets {
		calls.Go(func() {
			defer func() {
				if cause := recover(); cause != nil {
					panicked.Store(new(fmt.Sprintf("%v\n%s", cause, debug.Stack())))
				}
			}()
			results[i] = f(target)
		})
	}
	calls.Wait()
	if cause := panicked.Load(); cause != nil {
		panic(*cause)
	}
	return results
}
