// Package http1 is the framing of HTTP/1.x (RFC 9112) that clients and origins share: where a
// head ends, what a response's head says, and how a body is delimited.
package http1

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/textproto"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// The ways in which a head can be unreadable.
var (
	ErrLongStartLine = errors.New("the first line is over the limit")
	ErrLongHead      = errors.New("the header is over the limit")
	ErrMalformed     = errors.New("malformed HTTP/1 message")
)

// ReadHead reads a start line and its fields, with the empty line that ends them. The result is
// valid until the next read of r. It returns io.EOF only if no byte has come.
func ReadHead(r *bufio.Reader, limit int) ([]byte, error) {
	if _, err := r.Peek(1); err != nil {
		return nil, err
	}
	buffered, _ := r.Peek(min(r.Buffered(), limit)) // it has these
	if end := headEnd(buffered); end > 0 {
		_, _ = r.Discard(end)
		return buffered[:end], nil
	}

	for skipped := 0; ; {
		line, err := appendLine(nil, r, limit-skipped)
		switch {
		case errors.Is(err, ErrLongHead):
			return nil, ErrLongStartLine
		case err != nil:
			return nil, err
		case isEmptyLine(line): // RFC 9112, 2.2
			skipped += len(line)
			continue
		case !bytes.Contains(line, []byte("HTTP/")): // fail now, since no empty line may ever follow
			return nil, fmt.Errorf("%w: it begins %.40q", ErrMalformed, line)
		}
		return appendFieldLines(line, r, limit)
	}
}

// headEnd returns the length of the head that b begins with. It returns 0 if the head is
// incomplete, or begins with an empty line.
func headEnd(b []byte) int {
	for end := 0; ; {
		length := bytes.IndexByte(b[end:], '\n') + 1
		switch {
		case length == 0:
			return 0
		case isEmptyLine(b[end : end+length]):
			if end == 0 {
				return 0
			}
			return end + length
		}
		end += length
	}
}

func isEmptyLine(line []byte) bool { return len(line) == 1 || (len(line) == 2 && line[0] == '\r') }

// appendFieldLines reads lines up to and including an empty one.
func appendFieldLines(dst []byte, r *bufio.Reader, limit int) (_ []byte, err error) {
	for {
		start := len(dst)
		dst, err = appendLine(dst, r, limit)
		if err != nil || isEmptyLine(dst[start:]) {
			return dst, err
		}
	}
}

func appendLine(dst []byte, r *bufio.Reader, limit int) ([]byte, error) {
	for {
		piece, err := r.ReadSlice('\n')
		dst = append(dst, piece...)
		switch {
		case len(dst) > limit:
			return nil, ErrLongHead
		case errors.Is(err, io.EOF):
			return nil, io.ErrUnexpectedEOF
		case !errors.Is(err, bufio.ErrBufferFull):
			return dst, err
		}
	}
}

// fields yields the name and value of each field line, up to an empty line. It removes white
// space before a colon (RFC 9112, 5.1), and joins folded lines (5.2). For a line that is
// malformed it yields an empty name.
func fields(lines string) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for {
			line := cutLine(&lines)
			if line == "" {
				return
			}
			name, value, found := strings.Cut(line, ":")
			value = textproto.TrimString(value)
			if isFolded(lines) {
				value = unfold(value, &lines)
			}
			name = strings.TrimRight(name, " \t")
			if !found || !httpguts.ValidHeaderFieldValue(value) || isFolded(line) {
				name = ""
			}
			if !yield(name, value) {
				return
			}
		}
	}
}

func isFolded(line string) bool { return line != "" && (line[0] == ' ' || line[0] == '\t') }

func unfold(value string, lines *string) string {
	parts := []string{value}
	for isFolded(*lines) {
		parts = append(parts, textproto.TrimString(cutLine(lines)))
	}
	return textproto.TrimString(strings.Join(parts, " "))
}

// cutLine takes the first line off text, and returns it without its ending.
func cutLine(text *string) (line string) {
	line, *text, _ = strings.Cut(*text, "\n")
	return strings.TrimSuffix(line, "\r")
}
