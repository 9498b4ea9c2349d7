package trace

import (
	"strconv"
	"strings"
	"time"
)

// clock reads the times of one file.
type clock struct {
	date, text string // the last that were given, which the next line often repeats
	known      bool
	micros     int64
	layout     string // the last that fitted
}

// read returns microseconds. If the time cannot be read, it returns the last that could be.
func (c *clock) read(date, text string) (micros int64, known bool) {
	if date == c.date && text == c.text {
		return c.micros, c.known
	}
	c.date, c.text = date, text
	micros, c.known = c.parse(text)
	if !c.known && date != "" {
		micros, c.known = c.parse(strings.TrimSpace(date + " " + text))
	}
	if c.known {
		c.micros = micros
	}
	return c.micros, c.known
}

// parse takes a time without a zone for UTC. It leaves 01/02/2030 unread, as that is ambiguous.
func (c *clock) parse(text string) (micros int64, known bool) {
	text = strings.Trim(text, "[]")
	if isDecimal(text) {
		number, err := strconv.ParseFloat(text, 64)
		return toMicros(number), err == nil && number >= 0 && number < 1e19
	}
	if len(text) < len(time.DateOnly) {
		return 0, false
	}
	for _, layout := range []string{
		c.layout, "02/Jan/2006:15:04:05 -0700", time.RFC3339, time.DateTime, "02/Jan/2006:15:04:05",
		"2006-01-02T15:04:05", "2006-01-02T15:04:05Z0700", "2006-01-02 15:04:05Z07:00", "2006-01-02 15:04:05 -0700",
		"2006-01-02 15:04:05 UTC", "2006/01/02 15:04:05", time.RFC1123Z, time.DateOnly,
	} {
		if t, err := time.Parse(layout, text); err == nil {
			c.layout = layout
			return t.UnixMicro(), true
		}
	}
	return 0, false
}

// toMicros tells the unit of a Unix time by its size. Times from 1973 to 5138 are told rightly.
func toMicros(number float64) int64 {
	switch {
	case number < 1e11:
		return int64(number * 1e6)
	case number < 1e14:
		return int64(number * 1e3)
	case number < 1e17:
		return int64(number)
	}
	return int64(number / 1e3)
}
