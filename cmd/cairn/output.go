package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
)

func printJSON(out io.Writer, value any) error {
	encoder := newLineEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// newLineEncoder writes one value a line.
func newLineEncoder(out io.Writer) *json.Encoder {
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	return encoder
}

// printOneOrMany prints a lone result as an object, and several as an array.
func printOneOrMany[T any](out io.Writer, results []T) error {
	if len(results) == 1 {
		return printJSON(out, results[0])
	}
	return printJSON(out, results)
}

func listOf[T fmt.Stringer](values []T) string {
	names := make([]string, len(values))
	for i, value := range values {
		names[i] = value.String()
	}
	return strings.Join(names, ", ")
}
