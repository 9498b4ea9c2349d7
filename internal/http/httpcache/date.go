package httpcache

import (
	"net/http"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/http/message"
)

const (
	imfFixdate = http.TimeFormat
	rfc850     = "Monday, 02-Jan-06 15:04:05 GMT"
	asctime    = time.ANSIC
)

// parseDate reads the three forms of RFC 9110, 5.6.7. It ignores case but is
// strict about shape, which time.Parse is not. A two-digit year is placed no
// more than 50 years after now.
func parseDate(s string, now time.Time) (time.Time, bool) {
	layout := imfFixdate
	weekday, rest, hasComma := strings.Cut(s, ",")
	switch {
	case !hasComma:
		layout = asctime
	case len(weekday) > len("Mon"):
		layout = rfc850
	}
	if hasComma && len(rest) > len("GMT") {
		zone := len(s) - len("GMT")
		if s[zone:] != "GMT" && message.SameName(s[zone:], "GMT") {
			s = s[:zone] + "GMT"
		}
	}
	t, err := time.Parse(layout, s)
	if err != nil {
		return time.Time{}, false
	}

	// Writing the date again shows up stray spaces and missing zeros. Weekdays
	// are left out of the comparison: senders get them wrong, to no harm.
	var buf [len("Wednesday, 02-Jan-06 15:04:05 GMT")]byte
	canonical := string(t.AppendFormat(buf[:0], layout))
	if layout == asctime && len(s) == len(asctime) && s[8] == '0' {
		canonical = canonical[:8] + "0" + canonical[9:]
	}
	if !message.SameName(afterWeekday(s), afterWeekday(canonical)) {
		return time.Time{}, false
	}

	if layout == rfc850 {
		latest := now.Year() + 50
		year := latest - (latest-t.Year()%100)%100
		t = t.AddDate(year-t.Year(), 0, 0)
	}
	return t, true
}

func afterWeekday(date string) string {
	_, rest, _ := strings.Cut(date, " ")
	return rest
}

// dateField reads a field that holds one date. Two lines make it invalid.
func dateField(h message.Header, name string, now time.Time) (time.Time, bool) {
	value, rest, found := h.Cut(name)
	if !found || rest.Has(name) {
		return time.Time{}, false
	}
	return parseDate(value, now)
}
