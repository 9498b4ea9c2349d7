package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/internal/offline/trace"
)

// traceInput says how one file was read.
type traceInput struct {
	File        string `json:"file"`
	Compression string `json:"compression,omitempty"`
	traceLayout
	// OtherLayouts are those of later lines, if they differ from the first.
	OtherLayouts []traceLayout `json:"other_layouts,omitempty"`
	Requests     int64         `json:"requests"`
	BadLines     int64         `json:"bad_lines"`
	SkippedLines int64         `json:"skipped_lines"`
	Warnings     []string      `json:"warnings,omitempty"`

	description string
}

type traceLayout struct {
	Format  string        `json:"format,omitempty"`
	Columns trace.Columns `json:"columns,omitempty"`
}

func newTraceInput(name string, t trace.Tally) traceInput {
	in := traceInput{
		File: name, Compression: t.Compression,
		Requests: t.Requests, BadLines: t.Bad, SkippedLines: t.Skipped, Warnings: t.Warnings,
	}
	var descriptions []string
	for i, l := range t.Layouts {
		descriptions = append(descriptions, l.String())
		if layout := (traceLayout{l.Format, l.Columns()}); i == 0 {
			in.traceLayout = layout
		} else {
			in.OtherLayouts = append(in.OtherLayouts, layout)
		}
	}
	in.description = strings.Join(descriptions, "\n  and some lines as ")
	return in
}

func printTraceWarnings(to io.Writer, name string, t trace.Tally) {
	for _, bad := range t.Examples {
		fmt.Fprintf(to, "cairn: %s: %v\n", name, bad)
	}
	if t.Bad > 0 {
		fmt.Fprintf(to, "cairn: %s: bad lines left out: %d\n", name, t.Bad)
	}
	for _, warning := range t.Warnings {
		fmt.Fprintf(to, "cairn: %s: warning: %s\n", name, warning)
	}
}

// describe prints the format and columns of each file. Files that were read alike share a line.
func (t *loaded) describe(to io.Writer) {
	var descriptions []string
	files := map[string][]string{}
	for _, in := range t.inputs {
		if in.description != "" && !slices.Contains(descriptions, in.description) {
			descriptions = append(descriptions, in.description)
		}
		files[in.description] = append(files[in.description], in.File)
	}
	for _, description := range descriptions {
		const shown = 3
		names := files[description]
		list := strings.Join(names[:min(len(names), shown)], ", ")
		if len(names) > shown {
			list += fmt.Sprintf(" and %d more", len(names)-shown)
		}
		fmt.Fprintf(to, "Read %s as %s\n", list, description)
	}
	switch {
	case t.order == trace.ByTime:
		fmt.Fprintf(to, "The %d files are merged by time.\n", len(t.inputs))
	case len(t.inputs) > 1:
		fmt.Fprintf(to, "The %d files are taken in the order given.\n", len(t.inputs))
	}
}
