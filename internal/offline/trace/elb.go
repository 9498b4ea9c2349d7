package trace

import "strings"

// parseELB reads the log of an AWS load balancer. A classic one leaves out the type:
//
//	type time balancer client:port target:port 0.0 0.0 0.0 status target-status received sent "request" ...
func parseELB(line string) (e entry, err error) {
	format := "classic ELB log"
	if kind, rest := cutWord(line); kind != "" && isLetter(rune(kind[0])) {
		format, line = "ALB log", rest
	}
	var words [12]string
	cutWords(line, words[:])
	time, client, status, sent, request := words[0], words[2], words[7], words[10], words[11]
	if strings.Count(time, "-") != 2 || !strings.Contains(client, ":") || !isDecimal(words[4]) || !isDecimal(words[6]) ||
		!strings.Contains(request, " ") {
		return e, errNotLog
	}
	e.time = time
	e.layout = Layout{format, [roles]string{Key: "request", Size: "sent_bytes", Method: "request", Status: "elb_status_code", Time: "time"}}
	var method string
	method, e.target = splitRequest(request)
	err = e.setResponse(method, status, sent)
	return e, err
}
