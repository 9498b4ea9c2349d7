package trace

import (
	"slices"
	"strings"
	"unicode"
)

// keyKind is what a key column holds.
type keyKind uint8

const (
	opaqueKey   keyKind = iota
	wholeURL            // with its query
	requestLine         // "GET /target HTTP/1.1"
	pathOnly            // the query may be in another column
)

// meaning is what a column's name says of it.
type meaning struct {
	role Role
	kind keyKind
	rank int // of the columns of one role, the lowest is taken
}

// The ranks of names that are not in the lists.
const (
	chosenRank  = -1
	nestedRank  = 1000 // added for a known name within an object, such as nginx.status
	guessedRank = 2000
	idRank      = 3000 // an id is often the number of the row
)

// vocabulary knows the names that servers, CDNs and traces give their columns.
type vocabulary struct {
	names  map[string]meaning
	chosen Columns
}

func newVocabulary(chosen Columns) *vocabulary {
	v := &vocabulary{names: map[string]meaning{"id": {Key, opaqueKey, idRank}}, chosen: chosen}
	add := func(role Role, kind keyKind, names string) {
		for name := range strings.FieldsSeq(names) {
			v.names[normalise(name)] = meaning{role, kind, len(v.names)}
		}
	}
	add(Key, opaqueKey, "key object_id obj_id object hashed_host_path_query hashed_path_query")
	add(Key, wholeURL, "request_uri ClientRequestURI request_url url.original url.full http_request.request_url http.url")
	add(Key, requestLine, "request request_line http_request first_line")
	add(Key, pathOnly, "url uri cs-uri cs-uri-stem RequestPath ClientRequestPath target path url.path uri_path "+
		"req_path document_uri http_path http_uri http_target hashed_host_and_path")
	add(Key, opaqueKey, "cache_key anonymized_key photo_id lbn")
	add(Query, 0, "cs-uri-query query_string args uri_query url.query query request_query query_str qs")
	add(Host, 0, "x-host-header ClientRequestHost RequestHost http_host cs-host req_host host_header url.domain vhost "+
		"virtual_host host domain server_name s-sitename")
	add(Size, 0, "size object_size obj_size body_bytes_sent EdgeResponseBodyBytes DownstreamContentSize "+
		"http.response.body.bytes response_body_size body_bytes bytes size_bytes response_size response_bytes EdgeResponseBytes "+
		"sc-bytes bytes_sent sent_bytes bytes_out bytes_read http.response.written value_size return_size "+
		"sc-content-len sent_http_content_length response_length length content_length")
	add(Cost, 0, "cost")
	add(Method, 0, "request_method ClientRequestMethod cs-method http_method http.request.method req_method method verb")
	add(Status, 0, "EdgeResponseStatus DownstreamStatus sc-status elb_status_code status_code http_status http_status_code "+
		"response_status response_code http.response.status_code http.response.status status code response")
	add(Date, 0, "date")
	add(Time, 0, "msec EdgeStartTimestamp StartUTC time_iso8601 timestamp ts time_local time datetime relative_unix "+
		"clock_time start_time StartLocal EdgeEndTimestamp")
	return v
}

// normalise makes "Object ID", "object_id" and "$objectId" one name.
func normalise(name string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

// lookUp returns what a name means. The names of nested JSON fields are joined with dots.
func (v *vocabulary) lookUp(name string) (meaning, bool) {
	plain := normalise(name)
	m, known := v.names[plain]
	for role := range roles {
		if choice, given := v.chosen[role]; given && choice != noColumn && normalise(choice) == plain {
			if !known || m.role != Key {
				m.kind = pathOnly
			}
			return meaning{role, m.kind, chosenRank}, true
		}
	}
	if !known {
		m, known = v.guess(name)
	}
	_, overridden := v.chosen[m.role]
	return m, known && !overridden
}

func (v *vocabulary) guess(name string) (meaning, bool) {
	plain := normalise(name)
	hasAny := func(parts ...string) bool {
		return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(plain, part) })
	}
	endsInAny := func(parts ...string) bool {
		return slices.ContainsFunc(parts, func(part string) bool { return strings.HasSuffix(plain, part) })
	}
	// These describe something other than the object that was sent.
	if strings.ContainsAny(name, "/=") || hasAny("header", "upstream", "origin", "backend", "refer", "redirect",
		"tls", "ssl", "geo", "agent", "cookie", "kubernetes", "cache", "error") {
		return meaning{}, false
	}
	isUpload := hasAny("req") && !hasAny("resp") || hasAny("receiv", "recv", "upload", "key") || strings.HasPrefix(plain, "cs") || endsInAny("bytesin")
	for rest := name; strings.Contains(rest, "."); {
		_, rest, _ = strings.Cut(rest, ".")
		if m, known := v.names[normalise(rest)]; known && m.rank != idRank && (m.role != Size || !isUpload) {
			m.rank += nestedRank
			return m, true
		}
	}
	switch {
	case endsInAny("status", "statuscode", "responsecode", "respcode", "httpcode") && !hasAny("substatus", "win32", "grpc", "proxy", "target"):
		return meaning{Status, 0, guessedRank}, true
	case endsInAny("query", "querystring", "queryparams") && !hasAny("sql", "db", "dns"):
		return meaning{Query, 0, guessedRank}, true
	case endsInAny("reqmethod", "requestmethod", "httpmethod", "httpverb"):
		return meaning{Method, 0, guessedRank}, true
	case slices.Contains([]string{"hostname", "server", "site", "authority"}, plain):
		return meaning{Host, 0, guessedRank}, true
	case endsInAny("url", "uri", "path"):
		return meaning{Key, pathOnly, guessedRank}, true
	case (endsInAny("size") || hasAny("bytes")) && !isUpload && !hasAny("kilo", "mega", "kbytes", "mbytes"):
		return meaning{Size, 0, guessedRank}, true
	}
	return meaning{}, false
}
