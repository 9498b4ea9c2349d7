package trace

import (
	"cmp"
	"errors"
	"slices"
	"strings"
)

// maxCached bounds the names and the sets of names that a JSON log remembers.
const maxCached = 4096

var errBrokenJSON = errors.New("it is not one whole JSON object")

// jsonLog reads an object on each line. Fields may be missing from some lines, so each line is
// a header and a row at once.
type jsonLog struct {
	words    *vocabulary
	walker   jsonWalker
	matters  map[string]jsonField // by path
	bindings map[string]*binding  // by the names of a line
	wasRead  bool

	// These describe the current line.
	names, values   []string
	signature       []byte
	logger, wrapped string
	isMessage       bool
}

type jsonField struct {
	name string
	used bool
}

func newJSONLog(chosen Columns) *jsonLog {
	j := &jsonLog{words: newVocabulary(chosen), matters: map[string]jsonField{}, bindings: map[string]*binding{}}
	j.walker.visit = j.visit
	return j
}

func (j *jsonLog) visit(path []byte, raw string) {
	switch string(path) {
	case "logger":
		j.logger = raw
	case "level", "msg":
		j.isMessage = true
	case "log", "message", "MESSAGE":
		j.wrapped = raw
	}
	field, seen := j.matters[string(path)]
	if !seen {
		field.name = string(path)
		_, field.used = j.words.lookUp(field.name)
		field.used = field.used || namesClient(field.name)
		if len(j.matters) < maxCached && len(path) < 256 {
			j.matters[field.name] = field
		}
	}
	if field.used {
		j.names, j.values = append(j.names, field.name), append(j.values, strings.TrimSpace(unescape(raw)))
		j.signature = append(append(j.signature, path...), 0)
	}
}

func (j *jsonLog) parse(line string) (entry, error) {
	// A syslog, or Caddy's console format, puts text before the object. A quote in that text
	// shows that the brace is a client's, within a line of another format.
	start := strings.IndexByte(line, '{')
	if start < 0 || strings.Contains(line[:start], `"`) || !strings.HasPrefix(strings.TrimLeft(line[start+1:], " "), `"`) {
		return entry{}, errNotLog
	}
	j.names, j.values, j.signature, j.logger, j.wrapped, j.isMessage = j.names[:0], j.values[:0], j.signature[:0], "", "", false
	if !j.walker.walk(line[start:]) {
		if j.wasRead && start == 0 {
			return entry{}, errBrokenJSON
		}
		return entry{}, errNotLog
	}
	j.wasRead = true
	if i := strings.Index(line[:start], "\thttp."); i >= 0 {
		j.logger, _ = cutWord(line[i:start])
	}

	columns, missing := j.bind()
	switch {
	case j.isRequest(columns) && missing != nil:
		return entry{}, missing
	case j.isRequest(columns):
		return columns.read(j.values)
	case j.wrapped != "":
		return j.parseWrapped(strings.TrimSpace(unescape(j.wrapped)))
	case columns.has(Status) && columns.has(Size) && !columns.has(Key):
		return entry{}, cmp.Or(missing, errNoURL)
	}
	return entry{}, errSkipped
}

var errNoURL = errors.New("none of its fields is known to hold the URL; name one with --column key=NAME")

func (j *jsonLog) bind() (*binding, error) {
	if columns := j.bindings[string(j.signature)]; columns != nil {
		return columns, nil
	}
	columns, err := bind(jsonFormat(j.names), j.names, j.words)
	// In a log, a field called key is seldom the object's.
	if keys := columns.byRole[Key]; slices.ContainsFunc(keys, isKnownURL) {
		columns.byRole[Key] = slices.DeleteFunc(keys, func(c column) bool { return c.kind == opaqueKey && c.rank != chosenRank })
	}
	if err == nil && len(j.bindings) < maxCached && len(j.signature) < 1024 {
		j.bindings[string(j.signature)] = columns
	}
	if err != nil {
		err = errors.New(err.Error()) // not a headerError, since the next line may have the field
	}
	return columns, err
}

func isKnownURL(c column) bool { return c.kind != opaqueKey && c.rank < guessedRank }

// isRequest tells an access line from the server's other messages, which may mention a URL too.
func (j *jsonLog) isRequest(columns *binding) bool {
	switch {
	case !columns.has(Key):
		return false
	case strings.HasPrefix(j.logger, "http.") || strings.HasPrefix(j.logger, "admin"):
		// Caddy's debug lines repeat each request, with the upstream's status.
		return strings.HasPrefix(j.logger, "http.log.access")
	case j.isMessage:
		return columns.has(Status) && (columns.has(Method) || columns.has(Size))
	}
	return columns.has(Status) || columns.has(Size) || columns.has(Method) || columns.first(Key).rank < nestedRank
}

// parseWrapped reads a line that Docker, journald or a log shipper has put into a string.
func (j *jsonLog) parseWrapped(line string) (entry, error) {
	if line == "" {
		return entry{}, errSkipped
	}
	for _, parse := range []format{j.parse, parseHAProxy, parseELB, parseSquid, parseCommon} {
		if e, err := parse(line); !errors.Is(err, errNotLog) {
			e.layout.Format += ", wrapped in JSON"
			return e, err
		}
	}
	return entry{}, errSkipped
}

func jsonFormat(names []string) string {
	has := func(name string) bool { return slices.Contains(names, name) }
	switch {
	case has("request.uri"):
		return "Caddy JSON"
	case has("DownstreamStatus"):
		return "Traefik JSON"
	case has("ClientRequestURI"), has("EdgeResponseStatus"):
		return "Cloudflare Logpush JSON"
	case has("cs-uri-stem"):
		return "CloudFront JSON"
	case has("body_bytes_sent"), has("request_uri"), has("time_local"), has("remote_addr"):
		return "nginx JSON"
	case has("target") && has("client"):
		return "Cairn JSON"
	}
	return "JSON lines"
}
