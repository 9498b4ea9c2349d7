package main

import (
	"context"
	"fmt"
	"io"
	"iter"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/term"
)

// showProgress keeps one line of a terminal up to date until stop is called. On
// anything else it writes nothing.
func showProgress(to io.Writer, line func() string) (stop func()) {
	if !isTerminal(to) {
		return func() {}
	}
	const clearLine = "\r\x1b[K"
	done := make(chan struct{})
	var showing sync.WaitGroup
	showing.Go(func() {
		for tick := time.Tick(200 * time.Millisecond); ; {
			select {
			case <-tick:
				fmt.Fprint(to, clearLine, line())
			case <-done:
				fmt.Fprint(to, clearLine)
				return
			}
		}
	})
	return func() {
		close(done)
		showing.Wait()
	}
}

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// counted yields up to limit requests, until ctx ends, and adds them to done now and then.
func counted[T any](ctx context.Context, requests iter.Seq[T], limit int64, done *atomic.Int64) iter.Seq[T] {
	const stride = 1024
	return func(yield func(T) bool) {
		var count int64
		for r := range requests {
			count++
			if count%stride == 0 {
				done.Add(stride)
				if ctx.Err() != nil {
					return
				}
			}
			if !yield(r) || count == limit {
				return
			}
		}
	}
}
