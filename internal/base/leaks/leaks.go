// Package leaks fails a package's tests if they leave goroutines behind.
package leaks

import (
	"fmt"
	"os"
	"testing"
	"time"

	"go.uber.org/goleak"
)

// Main runs the tests and exits. It is patient, because a probe that memberlist has
// begun runs to its timeout even after a shutdown.
func Main(m *testing.M) {
	before := goleak.IgnoreCurrent()
	fuzzEngine := goleak.IgnoreAnyFunction("os/signal.NotifyContext.func1")
	code := m.Run()
	for end := time.Now().Add(30 * time.Second); code == 0; {
		err := goleak.Find(before, fuzzEngine)
		if err == nil {
			break
		}
		if time.Now().After(end) {
			fmt.Fprintln(os.Stderr, err)
			code = 1
		}
	}
	os.Exit(code)
}
