// Package printable makes a stranger's text safe to show on a terminal.
package printable

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Escape percent-encodes control and format characters, and bytes that are not UTF-8.
func Escape(text string) string {
	if !strings.ContainsFunc(text, isUnsafe) {
		return text
	}
	var escaped []byte
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		for _, c := range []byte(text[:size]) {
			if isUnsafe(r) {
				escaped = fmt.Appendf(escaped, "%%%02X", c)
			} else {
				escaped = append(escaped, c)
			}
		}
		text = text[size:]
	}
	return string(escaped)
}

func isUnsafe(r rune) bool { return r == utf8.RuneError || !unicode.IsPrint(r) }
