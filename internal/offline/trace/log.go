package trace

import (
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/internal/offline/replay"
)

// logEntry is what matters of one line of an access log.
type logEntry struct {
	Method string `json:"method"`
	Host   string `json:"host"`
	Target string `json:"target"`
	Status int    `json:"status"`
	Bytes  int64  `json:"bytes"`
}

// maxRemembered bounds the sizes that are kept for the sake of later 304s.
const maxRemembered = 1 << 20

// newLog returns the format of a log whose lines read understands. A request counts
// if it is a GET that got the whole object, or a 304 for one whose size is known.
func newLog(read func(line string) (logEntry, error)) format {
	sizes := map[uint64]int64{}
	return func(line string) (replay.Request, error) {
		e, err := read(line)
		if err != nil {
			return replay.Request{}, err
		}
		r := replay.Request{Key: xxhash.Sum64String(strings.ToLower(e.Host) + e.Target), Size: e.Bytes}
		switch size, known := sizes[r.Key]; {
		case e.Method != http.MethodGet:
			return r, errSkipped
		case e.Status == http.StatusNotModified && known:
			r.Size = size
		case e.Status != http.StatusOK:
			return r, errSkipped
		case len(sizes) == maxRemembered:
			clear(sizes)
		}
		sizes[r.Key] = r.Size
		return r, nil
	}
}

var errNotLog = errors.New("it is not a line of an access log")

// readCommon reads the common log format, whatever follows it, and a virtual host
// either before it, as Apache writes one, or after it, as Cairn does:
//
//	[host] client ident user [time] "GET /target HTTP/1.1" status bytes ... [host="host"]
func readCommon(line string) (e logEntry, err error) {
	who, rest, _ := strings.Cut(line, " [")
	_, rest, found := strings.Cut(rest, `] "`)
	if !found {
		return e, errNotLog
	}
	// Old servers leave quotes within the request unescaped, so its end is the first
	// quote that a status follows.
	end := 0
	for ; ; end++ {
		i := strings.Index(rest[end:], `" `)
		if i < 0 {
			return e, errNotLog
		}
		end += i
		if after := rest[end+2:]; len(after) > 3 && after[3] == ' ' {
			e.Status, err = strconv.Atoi(after[:3])
			if err == nil {
				break
			}
		}
	}
	request, after := rest[:end], rest[end+len(`" 200 `):]

	if size, _, _ := strings.Cut(after, " "); size != "-" {
		e.Bytes, err = parseSize(size)
		if err != nil {
			return e, err
		}
	}
	e.Method, e.Target, _ = strings.Cut(request, " ")
	if i := strings.LastIndex(e.Target, " HTTP/"); i >= 0 {
		e.Target = e.Target[:i]
	}
	if fields := strings.Fields(who); len(fields) == 4 && fields[2] == "-" {
		e.Host = fields[0]
	} else if _, host, found := strings.Cut(after, ` host="`); found {
		e.Host, _, _ = strings.Cut(host, `"`)
	}
	return e, nil
}

// readJSON reads Cairn's JSON access log.
func readJSON(line string) (e logEntry, err error) {
	if json.Unmarshal([]byte(line), &e) != nil || e.Status == 0 || e.Target == "" || e.Bytes < 0 || e.Bytes > maxSize {
		return e, errNotLog
	}
	return e, nil
}
