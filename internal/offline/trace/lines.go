package trace

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/cairnproxy/cairn/internal/base/textfile"
)

const maxLine = 256 << 10

var (
	errLongLine = fmt.Errorf("it is over the limit of %d bytes", maxLine)
	errBlank    = errors.New("blank")
)

// decode returns r as UTF-8 text, whatever its compression and encoding.
func decode(r io.Reader) (io.Reader, error) {
	raw := bufio.NewReader(r)
	start, _ := raw.Peek(6) // an error shows again in the next read
	for magic, name := range map[string]string{"PK\x03\x04": "zip or a spreadsheet", "\xfd7zXZ": "xz", "\x28\xb5\x2f\xfd": "zstd", "BZh9": "bzip2"} {
		if bytes.HasPrefix(start, []byte(magic)) {
			return nil, fmt.Errorf("it is packed as %s; unpack it into standard input, or use gzip", name)
		}
	}
	if bytes.HasPrefix(start, []byte("\x1f\x8b")) {
		unpacked, err := gzip.NewReader(raw)
		if err != nil {
			return nil, fmt.Errorf("its gzip is damaged: %w", err)
		}
		raw = bufio.NewReader(gzipErrors{unpacked})
		start, _ = raw.Peek(2)
	}
	return textfile.NewReader(raw, start), nil
}

type gzipErrors struct{ io.Reader }

func (g gzipErrors) Read(p []byte) (int, error) {
	n, err := g.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = fmt.Errorf("its gzip is damaged or cut short: %w", err)
	}
	return n, err
}

// lineReader reads lines that end in LF, CRLF or CR.
type lineReader struct {
	from    *bufio.Reader
	number  int64
	line    []byte
	afterCR bool
}

// next returns the next line that is neither blank nor a comment, trimmed of spaces.
func (l *lineReader) next() (string, error) {
	for {
		if err := l.read(); err != nil {
			return "", err
		}
		// Files that were joined may each have brought a byte-order mark.
		line := strings.Trim(string(l.line), " \ufeff\x1a")
		if strings.TrimSpace(line) != "" && !strings.HasPrefix(line, "# ") {
			return line, nil
		}
	}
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
		if end < len(buffered) || end == 0 || (l.number == 0 && size > maxLine) {
			l.number++
			if size > maxLine {
				return errLongLine
			}
			return nil
		}
	}
}
