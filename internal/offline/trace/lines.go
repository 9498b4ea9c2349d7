package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/cairnproxy/cairn/internal/base/textfile"
)

const (
	maxLine = 256 << 10
	// maxFirstLine is how far to look for the first line end, before giving up on the file.
	maxFirstLine = 64 << 20
)

var (
	errLongLine = fmt.Errorf("it is over the limit of %d bytes", maxLine)
	errEndless  = errors.New("it has no lines")
)

// lineReader reads lines that end in LF, CRLF or CR.
type lineReader struct {
	from    *bufio.Reader
	number  int64
	line    []byte
	afterCR bool
}

// newLineReader reads UTF-8 or UTF-16. start is how r begins.
func newLineReader(r io.Reader, start []byte) *lineReader {
	if bytes.Count(start, []byte{0})*4 < len(start) {
		start = nil // a stray zero in a broken first line does not make it UTF-16
	}
	return &lineReader{from: bufio.NewReaderSize(textfile.NewReader(r, start), 256<<10)}
}

// next returns the next line that is not blank, trimmed of spaces.
func (l *lineReader) next() (string, error) {
	for {
		if err := l.read(); err != nil {
			return "", err
		}
		if line := trimLine(string(l.line)); strings.TrimSpace(line) != "" {
			return line, nil
		}
	}
}

// trimLine also drops byte-order marks, since files that were joined may each have brought one.
func trimLine(line string) string { return strings.Trim(line, " \ufeff\x1a") }

// peek returns the start of the line that next would return, or "" if none is near.
func (l *lineReader) peek() string {
	ahead, _ := l.from.Peek(512) // an error shows again in the next read
	for line := range bytes.FieldsFuncSeq(ahead, func(r rune) bool { return r == '\n' || r == '\r' }) {
		if len(bytes.TrimSpace(line)) > 0 {
			return trimLine(string(line))
		}
	}
	return ""
}

func (l *lineReader) read() error {
	l.line = l.line[:0]
	for size := 0; ; {
		if _, err := l.from.Peek(1); err != nil && (size == 0 || !errors.Is(err, io.EOF)) {
			return err
		}
		buffered, _ := l.from.Peek(l.from.Buffered())
		if l.afterCR && len(buffered) > 0 && buffered[0] == '\n' {
			l.afterCR = false
			_, _ = l.from.Discard(1) // it is buffered
			continue
		}
		// A log that was truncated under its writer begins with zeros, as many as it had bytes.
		if size == 0 && buffered[0] == 0 {
			_, _ = l.from.Discard(len(buffered) - len(bytes.TrimLeft(buffered, "\x00")))
			continue
		}
		end := 0
		for end < len(buffered) && buffered[end] != '\n' && buffered[end] != '\r' {
			end++
		}
		size += end
		if size <= maxLine {
			l.line = append(l.line, buffered[:end]...)
		}
		l.afterCR = end < len(buffered) && buffered[end] == '\r'
		_, _ = l.from.Discard(min(end+1, len(buffered)))
		if l.number == 0 && size > maxFirstLine {
			return errEndless
		}
		if end < len(buffered) || end == 0 {
			l.number++
			if size > maxLine {
				return errLongLine
			}
			return nil
		}
	}
}
