//go:build linux

package main

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// A figure is one measurement, in words, with its target if it has one.
type figure struct {
	text   string
	missed bool
}

func note(format string, args ...any) figure { return figure{text: fmt.Sprintf(format, args...)} }

// atMost is written so that a ratio of nothing to nothing misses.
func atMost(name, format string, got, limit float64) figure {
	met := got <= limit
	return figure{fmt.Sprintf("%s "+format+" (<= "+format+")", name, got, limit), !met}
}

func atLeast(name, format string, got, limit float64) figure {
	met := got >= limit
	return figure{fmt.Sprintf("%s "+format+" (>= "+format+")", name, got, limit), !met}
}

func within(name string, got, limit time.Duration) figure {
	return figure{fmt.Sprintf("%s %v (<= %v)", name, rounded(got), limit), got > limit}
}

func exactly(name string, got, want int) figure {
	return figure{fmt.Sprintf("%s %d (= %d)", name, got, want), got != want}
}

func rounded(d time.Duration) time.Duration {
	if d > 100*time.Millisecond {
		return d.Round(time.Millisecond)
	}
	return d.Round(10 * time.Microsecond)
}

// A skipped is the reason that a drill cannot run on this machine.
type skipped string

func (s skipped) Error() string { return string(s) }

const (
	verdictOK   = "ok"
	verdictMiss = "MISS"
	verdictSkip = "skip"
)

func judge(figures []figure, err error) (verdict, text string) {
	if reason, ok := errors.AsType[skipped](err); ok {
		return verdictSkip, string(reason)
	}
	if err != nil {
		figures = append(figures, figure{err.Error(), true})
	}
	verdict = verdictOK
	var texts []string
	for _, f := range figures {
		if f.missed {
			verdict, f.text = verdictMiss, "!"+f.text
		}
		texts = append(texts, f.text)
	}
	return verdict, strings.Join(texts, ", ")
}
