package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/cairnproxy/cairn/internal/base/printable"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

type adviseCommand struct{ remote }

func (*adviseCommand) Help() string {
	return `It covers the whole fleet. A request counts half as much after five minutes.`
}

func (c *adviseCommand) Run(ctx context.Context, term *console) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	advice, err := client.Advice(ctx)
	if err != nil {
		return err
	}
	if advice.Silent != nil {
		fmt.Fprintln(term.err, "cairn: warning: this is without", strings.Join(advice.Silent, ", ")+", which gave no answer")
	}
	if c.JSON {
		return printJSON(term.out, advice.Causes)
	}
	_, err = io.WriteString(term.out, adviceText(advice))
	return err
}

func adviceText(advice admin.Advice) string {
	if len(advice.Causes) == 0 {
		return "No request has reached the origin of late.\n"
	}
	const indent = "        "
	var text strings.Builder
	text.WriteString("Why requests reach the origin:\n")
	for _, c := range advice.Causes {
		fmt.Fprintf(&text, "\n%5.1f%%  %s\n", 100*c.Share, c.Reason)
		for _, example := range c.Examples {
			fmt.Fprintln(&text, indent+printable.Escape(example))
		}
		for _, line := range wrap(strings.TrimSuffix(c.Advice, c.Setting), 92) {
			fmt.Fprintln(&text, indent+line)
		}
		if c.Setting != "" { // with no indent, so that it can be pasted
			fmt.Fprintf(&text, "\n%s\n", c.Setting)
		}
	}
	if f := advice.Forecast; f != nil {
		fmt.Fprintf(&text, "\nOrigin offload is %.1f%%. With twice the %s it would be %.1f%%, and with half %.1f%%.\n", 100*f.Offload, f.Setting, 100*f.WithTwice, 100*f.WithHalf)
	}
	return text.String()
}

func wrap(text string, width int) (lines []string) {
	for word := range strings.FieldsSeq(text) {
		if last := len(lines) - 1; last >= 0 && len(lines[last])+1+len(word) <= width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}
