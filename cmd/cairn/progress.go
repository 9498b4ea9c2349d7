package main

import (
	"fmt"
	"io"
	"os"
	"sync"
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

func isTerminal[T any](stream T) bool {
	file, ok := any(stream).(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}
