// Package accesslog writes a line for each request.
package accesslog

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/netip"
	"strconv"
	"time"

	"github.com/puzpuzpuz/xsync/v4"
	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/logqueue"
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
	Reason    string     `json:"reason,omitempty"`
	Referer   string     `json:"referer,omitempty"`
	UserAgent string     `json:"user_agent,omitempty"`
}

// Log is an access log, which never blocks a request. It is safe for concurrent use.
type Log struct {
	format config.Format
	file   *reopenable
	queue  *logqueue.Queue
}

// Open appends to the file at path, or writes to standard output if that is "-". Lines that cannot
// be written are counted in lost.
func Open(path string, format config.Format, lost *xsync.Counter, logger *slog.Logger) (*Log, error) {
	l := &Log{format: format, file: &reopenable{path: path}}
	if err := l.file.open(); err != nil {
		return nil, err
	}
	warnings := rate.NewLimiter(rate.Every(time.Minute), 1)
	l.queue = logqueue.Start(l.file, func(lines int, cause error) {
		lost.Add(int64(lines))
		if warnings.Allow() {
			logger.Warn("lines of the access log are being lost", "cause", cause)
		}
	})
	return l, nil
}

// Reopen starts on a new file if the old one has been moved away.
func (l *Log) Reopen() error {
	l.queue.Flush()
	return l.file.open()
}

// Write adds an entry.
func (l *Log) Write(e *Entry) {
	var line []byte
	if l.format == config.JSON {
		line, _ = json.Marshal(e) // plain values cannot fail
	} else {
		line = appendCombined(make([]byte, 0, 256), e)
	}
	_, _ = l.queue.Write(append(line, '\n')) // it never fails
}

// Close writes what is queued, and closes the file.
func (l *Log) Close() error {
	l.queue.Close()
	return l.file.replace(nil)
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
	dst = strconv.AppendFloat(append(dst, " seconds="...), e.Seconds, 'f', 6, 64)
	if e.Reason != "" {
		dst = append(append(dst, " reason="...), e.Reason...)
	}
	return dst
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
