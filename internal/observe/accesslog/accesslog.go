// Package accesslog writes a line for each request.
package accesslog

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"strconv"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/tasks"
)

// Entry is one request and its response.
type Entry struct {
	Time      time.Time  `json:"time"`
	Client    netip.Addr `json:"client"`
	Method    string     `json:"method"`
	Scheme    string     `json:"scheme"`
	Host      string     `json:"host"`
	Target    string     `json:"target"`
	Protocol  string     `json:"protocol"`
	Status    int        `json:"status"`
	Bytes     int64      `json:"bytes"`
	Seconds   float64    `json:"seconds"`
	Source    string     `json:"source"`
	Referer   string     `json:"referer,omitempty"`
	UserAgent string     `json:"user_agent,omitempty"`
}

// Log is a buffered access log. It is safe for concurrent use.
type Log struct {
	path   string
	format config.Format

	mu     sync.Mutex
	file   io.WriteCloser // nil for standard output
	writer *bufio.Writer
}

// Open appends to the file at path, or writes to standard output if that is "-".
func Open(path string, format config.Format) (*Log, error) {
	l := &Log{path: path, format: format, writer: bufio.NewWriterSize(os.Stdout, 64<<10)}
	return l, l.Reopen()
}

// Reopen starts on a new file if the old one has been moved away.
func (l *Log) Reopen() error {
	if l.path == "-" {
		return nil
	}
	file, err := os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	_ = l.switchTo(file) // trouble with the old file is no reason to keep it
	return nil
}

// Write adds an entry. A failure shows in Flush.
func (l *Log) Write(e *Entry) {
	var line []byte
	if l.format == config.JSON {
		line, _ = json.Marshal(e) // plain values cannot fail
	} else {
		line = appendCombined(make([]byte, 0, 256), e)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(line) >= l.writer.Available() { // so that no line is split between two writes
		_ = l.writer.Flush()
	}
	_, _ = l.writer.Write(append(line, '\n'))
}

// Flush writes out what is buffered. After a failure it drops that, and goes on.
func (l *Log) Flush() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	err := l.writer.Flush()
	switch {
	case err == nil:
	case l.file == nil:
		l.writer.Reset(os.Stdout)
	default:
		l.writer.Reset(l.file)
	}
	return err
}

// KeepFlushing flushes the log five times a second until the group closes, and logs failures.
func (l *Log) KeepFlushing(group *tasks.Group, logger *slog.Logger) {
	failures := rate.Sometimes{Interval: time.Minute}
	group.Every(200*time.Millisecond, nil, func(context.Context) {
		if err := l.Flush(); err != nil {
			failures.Do(func() { logger.Warn("lines of the access log are being lost", "cause", err) })
		}
	})
}

// Close flushes the log and closes its file.
func (l *Log) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.switchTo(nil)
}

func (l *Log) switchTo(file io.WriteCloser) error {
	err := l.writer.Flush()
	if l.file != nil {
		err = errors.Join(err, l.file.Close())
	}
	l.file = file
	if file == nil {
		l.writer.Reset(io.Discard)
	} else {
		l.writer.Reset(file)
	}
	return err
}

// appendCombined writes the combined format, and after it the host and the source.
func appendCombined(dst []byte, e *Entry) []byte {
	dst = e.Client.AppendTo(dst)
	if !e.Client.IsValid() {
		dst = append(dst, '-')
	}
	dst = append(e.Time.AppendFormat(append(dst, " - - ["...), "02/Jan/2006:15:04:05 -0700"), "] "...)
	dst = appendQuoted(dst, e.Method+" "+e.Target+" "+e.Protocol)
	dst = strconv.AppendInt(append(dst, ' '), int64(e.Status), 10)
	dst = strconv.AppendInt(append(dst, ' '), e.Bytes, 10)
	dst = appendQuoted(append(dst, ' '), e.Referer)
	dst = appendQuoted(append(dst, ' '), e.UserAgent)
	dst = appendQuoted(append(dst, " host="...), e.Host)
	dst = append(append(dst, " source="...), e.Source...)
	return strconv.AppendFloat(append(dst, " seconds="...), e.Seconds, 'f', 6, 64)
}

// appendQuoted escapes as nginx does, so that a client's text stays within its field.
func appendQuoted(dst []byte, text string) []byte {
	if text == "" {
		text = "-"
	}
	dst = append(dst, '"')
	for _, c := range []byte(text) {
		if c < ' ' || c > '~' || c == '"' || c == '\\' {
			dst = fmt.Appendf(dst, `\x%02X`, c)
		} else {
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}
