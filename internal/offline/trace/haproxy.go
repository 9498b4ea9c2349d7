package trace

import (
	"errors"
	"strings"
)

const formatHAProxy = "HAProxy log"

var errCutRequest = errors.New("its request is cut short; raise len on the log line of HAProxy")

// parseHAProxy reads the lines of "option httplog" and "option httpslog", whatever a syslog put
// before them:
//
//	client:port [time] frontend backend/server 0/0/1/2/3 status bytes - - ---- 1/1/0/0/0 0/0 {request headers} {response headers} "request"
func parseHAProxy(line string) (e entry, err error) {
	_, time, rest, _ := cutTime(line)
	var words [10]string
	rest = cutWords(rest, words[:])
	timers, status, size := words[2], words[3], words[4]
	if strings.Count(timers, "/") != 4 || !strings.Contains(words[1], "/") || strings.Count(words[8], "/") != 4 {
		if program, _, _ := strings.Cut(line, "]: "); strings.Contains(program, " haproxy[") && !strings.Contains(line, `"`) {
			return e, errSkipped // a notice, or a TCP connection
		}
		return e, errNotLog
	}
	// HAProxy encodes the quotes and braces within captured headers and the request.
	captured, request, _ := strings.Cut(rest, `"`)
	request, _, whole := strings.Cut(request, `"`)
	if !whole {
		return e, errCutRequest
	}

	e.time, e.partlyNamed = time, true
	e.layout = Layout{formatHAProxy, [roles]string{Key: "http_request", Size: "bytes_read", Method: "http_request", Status: "status_code", Time: "request_date"}}
	e.host = capturedHost(captured)
	if e.host != "" {
		e.layout.columns[Host] = "captured header"
	}
	var method string
	method, e.target = splitRequest(request)
	err = e.setResponse(method, status, strings.TrimPrefix(size, "+")) // "option logasap" adds the sign
	return e, err
}

// capturedHost returns the first request header that looks like a host. The log does not name them.
func capturedHost(captured string) string {
	_, headers, _ := strings.Cut(captured, "{")
	headers, _, _ = strings.Cut(headers, "}")
	for header := range strings.SplitSeq(headers, "|") {
		if isDomain(header) {
			return header
		}
	}
	return ""
}
