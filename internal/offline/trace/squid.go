package trace

import "strings"

const formatSquid = "Squid log"

// parseSquid reads Squid's native format, whatever a syslog put before it:
//
//	time elapsed client result/status bytes method URL user hierarchy/peer type
func parseSquid(line string) (e entry, err error) {
	if _, rest, found := strings.Cut(line, "]: "); found && !isDigit(rune(line[0])) {
		line = rest
	}
	var words [7]string
	cutWords(line, words[:])
	time, elapsed, size, method, url := words[0], words[1], words[4], words[5], words[6]
	result, status, _ := strings.Cut(words[3], "/")
	if !isDecimal(time) || !isDecimal(elapsed) || result == "" || !isDigits(status) || url == "" {
		return e, errNotLog
	}
	e.target, e.time = url, time
	e.layout = Layout{formatSquid, [roles]string{Key: "URL", Size: "bytes", Method: "method", Status: "result code", Time: "time"}}
	err = e.setResponse(method, status, size)
	return e, err
}
