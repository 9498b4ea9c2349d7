package trace

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

const (
	maxExamples = 5
	maxLayouts  = 8
)

// Tally says how a file was read, and what became of its lines.
type Tally struct {
	// Compression is empty for a plain file.
	Compression string
	// Layouts has the first few ways in which requests were read. Most files have one.
	Layouts  []Layout
	Requests int64
	// Skipped lines are well formed, but not requests that a cache could answer.
	Skipped int64
	Bad     int64
	// Examples has the first few bad lines.
	Examples []BadLine
	// Warnings name what may make the results wrong.
	Warnings []string

	lacksTimes bool
	// These say how most of its objects are named. Neither is set for opaque keys.
	hasHosts, lacksHosts bool
}

// BadLine is a line that could not be read.
type BadLine struct {
	Number int64
	Err    error
}

func (b BadLine) String() string { return fmt.Sprintf("line %d: %v", b.Number, b.Err) }

func (t *Tally) addBad(number int64, err error) {
	t.Bad++
	if len(t.Examples) < maxExamples {
		t.Examples = append(t.Examples, BadLine{number, err})
	}
}

func (t *Tally) addLayout(l Layout) {
	if len(t.Layouts) < maxLayouts && !slices.Contains(t.Layouts, l) {
		t.Layouts = append(t.Layouts, l)
	}
}

func (t *Tally) warn(format string, args ...any) {
	t.Warnings = append(t.Warnings, fmt.Sprintf(format, args...))
}

func (t *Tally) whyEmpty() error {
	switch {
	case t.Bad > 0:
		return fmt.Errorf("it holds no request that can be read; %v", t.Examples[0])
	case t.Skipped > 0:
		return errors.New("it holds no request; of an access log, only GETs that were answered with 200 count")
	}
	return errors.New("it holds no request: but for any header, it is empty; " + expected)
}

// clip shortens text from a file for a message, which must print it with %q.
func clip(text string) string {
	const limit = 60
	if len(text) > limit {
		return strings.ToValidUTF8(text[:limit], "") + "…"
	}
	return text
}
