package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"github.com/cairnproxy/cairn/internal/offline/replay"
	"github.com/cairnproxy/cairn/internal/offline/trace"
)

// columnChoice is one value of --column.
type columnChoice struct {
	role trace.Role
	name string
}

func (c *columnChoice) UnmarshalText(text []byte) error {
	role, name, _ := strings.Cut(string(text), "=")
	c.name = strings.TrimSpace(name)
	if c.name == "" {
		return fmt.Errorf("%q names no column; write it as size=bytes_out", text)
	}
	return c.role.UnmarshalText([]byte(role))
}

// loaded is the requests of all the files that have been read.
type loaded struct {
	*trace.Spool
	total, skipped, bad int64
	footprint           int64 // known only if a capacity is a share of it
	inputs              []traceInput
	order               trace.Order
}

func (c *replayCommand) paths() []string {
	if len(c.Traces) == 0 {
		return []string{"-"}
	}
	return c.Traces
}

func traceName(path string) string {
	if path == "-" {
		return "standard input"
	}
	return quoteUnprintable(path)
}

// quoteUnprintable keeps the control characters of a name off the terminal.
func quoteUnprintable(name string) string {
	if !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return strconv.Quote(name)
	}
	return name
}

func (c *replayCommand) load(ctx context.Context, term *console, t *loaded) error {
	if len(c.Traces) == 0 && isTerminal(term.in) {
		return usageError("name a trace, or pipe one in")
	}
	var read atomic.Int64
	var sources []trace.Source
	for _, path := range c.paths() {
		if err := checkPlot(c.Plot, path); err != nil {
			return err
		}
		sources = append(sources, trace.Source{Name: traceName(path), Open: func() (io.ReadCloser, error) {
			file, err := openTrace(path, term.in)
			return &watchedTrace{file, ctx, &read}, err
		}})
	}
	chosen := trace.Columns{}
	for _, choice := range c.Column {
		chosen[choice.role] = choice.name
	}
	var seen map[uint64]struct{}
	if slices.ContainsFunc(c.Capacity, func(c capacity) bool { return c.bytes == 0 }) {
		seen = map[uint64]struct{}{}
	}

	stop := showProgress(term.err, func() string { return "read " + humanize.IBytes(uint64(read.Load())) })
	tallies, order, err := trace.ReadAll(sources, chosen, func(r replay.Request) error {
		if _, known := seen[r.Key]; seen != nil && !known {
			seen[r.Key] = struct{}{}
			t.footprint += r.Size
		}
		return errors.Join(ctx.Err(), t.Add(r))
	})
	stop()
	if err != nil {
		return err
	}
	t.order = order
	for i, tally := range tallies {
		t.total += tally.Requests
		t.skipped += tally.Skipped
		t.bad += tally.Bad
		t.inputs = append(t.inputs, newTraceInput(sources[i].Name, tally))
		printTraceWarnings(term.err, sources[i].Name, tally)
	}
	return t.Flush()
}

func openTrace(path string, stdin io.Reader) (io.ReadCloser, error) {
	if path == "-" {
		return io.NopCloser(stdin), nil
	}
	file, err := os.Open(path)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		failure.Path = traceName(path)
	}
	return file, err
}

// watchedTrace counts the bytes that are read, and fails once ctx has ended.
type watchedTrace struct {
	io.ReadCloser
	ctx  context.Context
	read *atomic.Int64
}

func (w *watchedTrace) Read(p []byte) (int, error) {
	if err := w.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := w.ReadCloser.Read(p)
	w.read.Add(int64(n))
	return n, err
}
