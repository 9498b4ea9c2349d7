package config

import (
	"fmt"
	"strings"
)

// Format is how a log is written.
type Format uint8

const (
	// Text is key=value lines or, for the access log, the combined format.
	Text Format = iota
	// JSON is one object on each line.
	JSON
)

// String returns the name of f as it is written in settings.
func (f Format) String() string {
	if f == JSON {
		return "json"
	}
	return "text"
}

// MarshalText implements [encoding.TextMarshaler].
func (f Format) MarshalText() ([]byte, error) { return []byte(f.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (f *Format) UnmarshalText(text []byte) error {
	switch strings.ToLower(string(text)) {
	case "text", "combined":
		*f = Text
	case "json":
		*f = JSON
	default:
		return fmt.Errorf("unknown format %q: use text or json", text)
	}
	return nil
}
