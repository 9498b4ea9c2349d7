package trace

import (
	"slices"
	"strings"
)

// parseCommon reads the common log format and whatever follows it, as in the combined format.
// Forwarded addresses and the site's host may stand around the client:
//
//	client ident user [time] "GET /target HTTP/1.1" status bytes "referer" "agent" host="host"
func parseCommon(line string) (e entry, err error) {
	who, time, rest, found := cutTime(line)
	if !found {
		return e, errNotLog
	}
	between, request, rest, found := cutRequest(rest)
	if !found {
		return e, errNotLog
	}
	status, rest := cutWord(rest)
	e.numbers = cutNumbers(rest)
	size, rest := cutWord(rest)
	if size == "" {
		return e, errNotLog
	}

	e.time = time
	e.layout = Layout{"common or combined log", [roles]string{Key: "request line", Size: "bytes", Method: "request line", Status: "status", Time: "time"}}
	var method string
	method, e.target = splitRequest(request)
	if e.numbers.count > 0 {
		size = "" // the sizer chooses among them
	}
	if err := e.setResponse(method, status, size); err != nil {
		return e, err
	}
	e.findHost(who, between, rest)
	return e, nil
}

// cutTime finds the time in brackets. Forwarded addresses or a process ID may be in earlier ones.
func cutTime(line string) (before, time, after string, found bool) {
	for at := 0; ; {
		open := strings.IndexByte(line[at:], '[')
		if open < 0 {
			return "", "", "", false
		}
		open += at
		time, after, found = strings.Cut(line[open+1:], "]")
		if !found {
			return "", "", "", false
		}
		isTime := strings.Count(time, "/") == 2 || strings.HasPrefix(strings.TrimLeft(after, " \t"), `"`)
		if isTime && open > 0 && isSpace(line[open-1]) {
			return line[:open], time, after, true
		}
		at = len(line) - len(after)
	}
}

// cutRequest finds the quoted request line. Old servers leave quotes within it unescaped, so
// its end is the first quote that a status follows.
func cutRequest(text string) (before, request, after string, found bool) {
	before, text, found = strings.Cut(text, `"`)
	if host, rest, cut := strings.Cut(text, `" "`); cut && isName(host) {
		before, text = host, rest
	}
	for end := 0; found; end++ {
		i := strings.IndexByte(text[end:], '"')
		if i < 0 {
			break
		}
		end += i
		after = text[end+1:]
		status := strings.TrimLeft(after, " \t")
		if len(status) < len(after) && len(status) > 3 && isDigits(status[:3]) && isSpace(status[3]) {
			return before, text[:end], after, true
		}
	}
	return "", "", "", false
}

// findHost sets the site that was asked, and where in the line that stands.
func (e *entry) findHost(who, between, tail string) {
	extras := dropRefererAndAgent(tail)
	place := &e.layout.columns[Host]
	if _, named, found := strings.Cut(extras, " host="); found {
		if host, _ := cutWord(named); !isAbsent(host) {
			e.host, *place = host, "host="
			return
		}
	}
	e.host, *place = hostNearClient(who)
	if e.host != "" {
		return
	}
	if host := firstDomain(between); host != "" {
		e.host, *place = host, "after the time"
		return
	}
	e.host, e.upstream = hostAtEnd(extras)
	if e.host != "" {
		*place, e.hostIsGuess = atLineEnd, true
	}
}

// dropRefererAndAgent drops the fields that a client writes, which may name any host.
func dropRefererAndAgent(tail string) string {
	quote := strings.IndexByte(tail, '"')
	if quote < 1 || !isSpace(tail[quote-1]) {
		return tail
	}
	_, afterReferer := cutWord(tail[quote:])
	_, afterAgent := cutWord(afterReferer)
	switch {
	case strings.TrimSpace(tail[:quote]) == "":
		return afterAgent
	case strings.HasPrefix(strings.TrimLeft(afterReferer, " \t"), `"`):
		return tail[:quote] + afterAgent
	}
	return tail
}

func firstDomain(text string) string {
	for text != "" {
		var word string
		word, text = cutWord(text)
		if isDomain(word) {
			return word
		}
	}
	return ""
}

// hostNearClient looks among the words before the time. An address there is a client's or a
// proxy's, and taking it for a host would give each client objects of its own.
func hostNearClient(who string) (host, place string) {
	var buffer [8]string
	words := dropLogPrefix(appendWords(buffer[:0], who))
	if len(words) < 2 || len(words) == 3 && words[1] == "-" {
		return "", ""
	}
	client := slices.IndexFunc(words, func(word string) bool {
		first, _, _ := strings.Cut(word, ",")
		return isAddress(strings.Trim(first, "()[]"))
	})
	if client == 0 && len(words) > 3 && isAddress(words[1]) && hasWebPort(words[0]) {
		return words[0], "before the client" // Apache's vhost_combined, on a server without a name
	}
	ident := len(words) - 2
	if client < 0 { // it is logged by name
		client = max(ident-1, 0)
	}

	for i, word := range words {
		isUser := i == len(words)-1 && (i < 3 || words[i-1] != "-" || words[i-2] != "-")
		isForwarded := i > 0 && strings.HasSuffix(words[i-1], ",") || strings.EqualFold(word, "unknown")
		switch {
		case i == client || isUser || isForwarded:
		case i < client && isName(word):
			return word, "before the client"
		case isDomain(word), isName(word) && (i == client+1 && i < ident || strings.Contains(word, ":")):
			return word, "after the client"
		}
	}
	return "", ""
}

func hasWebPort(address string) bool {
	port := address[strings.LastIndexByte(address, ':')+1:]
	return strings.Contains(address, ".") && (port == "80" || port == "443" || port == "8080" || port == "8443")
}

// dropLogPrefix drops what syslog ("Jan 2 03:04:05 web1 nginx:"), Docker Compose ("web-1 |")
// or Kubernetes ("2030-01-02T03:04:05Z stdout F") put before a line.
func dropLogPrefix(words []string) []string {
	for i, word := range slices.Backward(words) {
		switch {
		case word == "|", strings.HasSuffix(word, ":") && word != "unix:" && !isAddress(word):
			return words[i+1:]
		case word == "F" && i > 0 && (words[i-1] == "stdout" || words[i-1] == "stderr"):
			return words[i+1:]
		}
	}
	return words
}
