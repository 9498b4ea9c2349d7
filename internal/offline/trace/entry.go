package trace

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/internal/offline/replay"
)

// entry is a line that asks for a whole object.
type entry struct {
	layout       Layout
	host         string
	upstream     string // a name at the end of the line that was not taken for the host
	numbers      numbers
	hostIsGuess  bool   // the host may be the name of a server
	target       string // a path with its query, an absolute URL, or an opaque key
	date, time   string
	size         int64
	cost         float32
	hasNames     bool // a header or JSON names the columns
	mayLackQuery bool // the target is from a column of paths, and there is no column of queries
	opaque       bool // the target is not a URL
	partlyNamed  bool // this log names the host of some requests only
	notModified  bool // the size is that of a 304, and not of the object
}

// setResponse returns errSkipped unless the request was a GET that got a 200 or a 304.
func (e *entry) setResponse(method, status, size string) (err error) {
	code := http.StatusOK
	if status != "200" {
		code, err = strconv.Atoi(trimZeroFraction(status))
	}
	switch {
	case err != nil && !isAbsent(status):
		return fmt.Errorf("the status %q is not a number such as 200", clip(status))
	case code == http.StatusOK && !consistsOf(method, func(r rune) bool { return isLetter(r) || r == '-' || r == '_' }):
		return fmt.Errorf("the method %q is not a word such as GET", clip(method))
	case !strings.EqualFold(method, http.MethodGet), code != http.StatusOK && code != http.StatusNotModified:
		return errSkipped
	}
	e.notModified = code == http.StatusNotModified
	if !isAbsent(size) {
		e.size, err = parseSize(size)
	}
	return err
}

// choose applies the user's columns to a format that has no names, where only the host
// and the place of the size can be chosen.
func (e *entry) choose(chosen Columns) error {
	if e.hasNames || len(chosen) == 0 {
		return nil
	}
	for role := range roles {
		name, given := chosen[role]
		_, isPlace := chosenPlace(chosen)
		switch {
		case !given, role == Size && isPlace && e.numbers.count > 0:
		case role == Host && name == noColumn:
			e.host, e.upstream, e.layout.columns[Host] = "", "", ""
		case role == Host && name == endColumn:
			if e.upstream != "" {
				e.host, e.upstream, e.layout.columns[Host] = e.upstream, "", atLineEnd
			}
			e.hostIsGuess = false
		default:
			return fmt.Errorf("it has no column %q for --column %s: this %s has no names for its fields", name, role, e.layout.Format)
		}
	}
	return nil
}

func isAbsent(value string) bool { return value == "" || value == "-" }

// splitRequest splits "GET /target HTTP/1.1". HTTP/0.9 has no version.
func splitRequest(line string) (method, target string) {
	method, target, _ = strings.Cut(line, " ")
	if i := strings.LastIndexByte(target, ' '); i >= 0 && hasPrefixFold(target[i+1:], "HTTP/") {
		target = target[:i]
	}
	return method, target
}

func hasPrefixFold(text, prefix string) bool {
	return len(text) >= len(prefix) && strings.EqualFold(text[:len(prefix)], prefix)
}

// splitURL drops the scheme, which other lines of a log may leave out.
func splitURL(target string) (host, path string, absolute bool) {
	switch {
	case hasPrefixFold(target, "http://"):
		host = target[len("http://"):]
	case hasPrefixFold(target, "https://"):
		host = target[len("https://"):]
	default:
		return "", target, false
	}
	if i := strings.IndexAny(host, "/?"); i >= 0 {
		host, path = host[:i], host[i:]
	}
	if !strings.HasPrefix(path, "/") {
		path = "/" + path
	}
	return host, path, true
}

// record is a request with what is needed to merge it.
type record struct {
	replay.Request
	time        int64 // microseconds
	notModified bool
}

// keyer names objects alike in all the files of a run.
type keyer struct {
	// HAProxy logs the host of an HTTP/2 request, and not that of an HTTP/1 request for the same
	// object. Requests without a host are therefore taken to be for the first host seen.
	firstHost          string
	hostless, multiple bool
	ignoreHosts        bool
}

func newKeyer(chosen Columns) *keyer { return &keyer{ignoreHosts: chosen[Host] == noColumn} }

// record returns the record of an entry. It sets e's host and target to those that the key was made of.
func (k *keyer) record(e *entry) record {
	host, path := e.host, e.target
	if named, rest, absolute := splitURL(e.target); absolute && !e.opaque {
		host, path = named, rest
		e.layout.columns[Host] = "in the URL"
	} else if slash := strings.IndexByte(path, '/'); slash > 0 && host == "" && !e.opaque && isDomain(path[:slash]) {
		host, path = path[:slash], path[slash:]
		e.layout.columns[Host] = "in the URL"
	}
	if k.ignoreHosts {
		host, e.layout.columns[Host] = "", ""
	}
	host = siteName(host)
	if e.partlyNamed {
		host = k.unlessFirst(host)
	}
	e.host, e.target = host, path
	return record{
		// Any number of objects of no size would fit.
		Request:     replay.Request{Key: xxhash.Sum64String(host + path), Size: max(e.size, 1), Cost: e.cost},
		notModified: e.notModified,
	}
}

func (k *keyer) unlessFirst(host string) string {
	switch {
	case host == "":
		k.hostless = true
	case k.firstHost == "":
		k.firstHost = host
	case host != k.firstHost:
		k.multiple = true
		return host
	}
	return ""
}

// maxRemembered bounds the sizes that are kept for the sake of later 304s.
const maxRemembered = 1 << 20

// output passes requests on. A 304 gets the size that its object last had, or is skipped.
type output struct {
	each  func(replay.Request) error
	sizes map[uint64]int64
}

func newOutput(each func(replay.Request) error) *output {
	return &output{each: each, sizes: map[uint64]int64{}}
}

func (o *output) add(r record, tally *Tally) error {
	if r.notModified {
		size, known := o.sizes[r.Key]
		if !known {
			tally.Skipped++
			return nil
		}
		r.Size = size
	} else if tally.hasStatus() {
		if len(o.sizes) == maxRemembered {
			clear(o.sizes)
		}
		o.sizes[r.Key] = r.Size
	}
	tally.Requests++
	return o.each(r.Request)
}

// hasStatus reports whether 304s can occur in the file.
func (t *Tally) hasStatus() bool { return len(t.Layouts) > 1 || t.Layouts[0].columns[Status] != "" }

var (
	errSkipped = errors.New("it is not a GET of a whole object")
	errBlank   = errors.New("it holds no data")
	errNotLog  = errors.New("it is not a line of an access log")
)
