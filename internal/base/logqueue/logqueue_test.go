package logqueue

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
)

func TestBlockedLogLosesWholeLinesAndCountsThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		from, to := io.Pipe()
		lost := 0
		q := Start(to, func(lines int, _ error) { lost += lines })
		const lines = 3 * maxQueued / 1000
		line := strings.Repeat("x", 999) + "\n"
		for range lines {
			_, _ = io.WriteString(q, line)
		}
		q.Flush() // which gives up

		go func() {
			q.Close()
			_ = to.Close()
		}()
		got, _ := io.ReadAll(from)
		if lost < lines/3 || string(got) != strings.Repeat(line, lines-lost) {
			t.Errorf("of %d lines, %d are said to be lost, and %d bytes have come", lines, lost, len(got))
		}
	})
}

func TestFailedWriteIsReported(t *testing.T) {
	from, to := io.Pipe()
	_ = from.Close()
	var cause error
	q := Start(to, func(_ int, err error) { cause = err })
	_, _ = io.WriteString(q, "a\n")
	q.Close()
	if !errors.Is(cause, io.ErrClosedPipe) {
		t.Errorf("the cause is %v", cause)
	}
}
