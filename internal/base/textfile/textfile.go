// Package textfile reads text files as people save them.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Read returns the text of a file of at most limit bytes. See [Decode].
func Read(path string, limit int64) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err != nil {
		return "", err
	}
	if int64(len(raw)) > limit {
		return "", fmt.Errorf("%s is over the limit of %d bytes", path, limit)
	}
	text, err := Decode(raw)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// Decode turns UTF-8 or UTF-16, with or without a byte-order mark and with any
// line ending, into UTF-8 with line feeds.
func Decode(raw []byte) (string, error) {
	text, err := io.ReadAll(NewReader(bytes.NewReader(raw), raw))
	if err != nil {
		return "", err
	}
	// The UTF-16 decoder does not fail: it replaces what it cannot read.
	converted := !bytes.HasSuffix(raw, text)
	text = bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 || (converted && bytes.ContainsRune(line, utf8.RuneError)) {
			return "", fmt.Errorf("line %d: %w", i+1, errEncoding)
		}
	}
	return string(text), nil
}

var errEncoding = errors.New("not UTF-8 or UTF-16 text; save the file as UTF-8")

// NewReader returns r as UTF-8 with no byte-order mark. start is how r begins.
// Bytes that are not UTF-16 pass unchanged.
func NewReader(r io.Reader, start []byte) io.Reader {
	var unmarked transform.Transformer = transform.Nop
	// Text here starts with ASCII, which in UTF-16 has a zero to one side.
	switch {
	case len(start) >= 2 && start[0] != 0 && start[1] == 0:
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	case len(start) >= 2 && start[0] == 0 && start[1] != 0:
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	}
	return transform.NewReader(r, unicode.BOMOverride(unmarked))
}
