package httpcache

import (
	"strings"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// Split divides the header of a response into the fields that are stored, and those that are only
// for the client that caused the fetch: cookies, and the context of its trace. Neither has Age,
// which is worked out on delivery.
func Split(h message.Header) (shared, personal message.Header) {
	if !hasPersonal(h) {
		return h.Without("Age"), ""
	}
	var stored, own strings.Builder
	for name, value := range h.All() {
		if isPersonal(name, value) {
			message.WriteLine(&own, name, value)
		} else if !message.SameName(name, "Age") {
			message.WriteLine(&stored, name, value)
		}
	}
	return message.Header(stored.String()), message.Header(own.String())
}

func hasPersonal(h message.Header) bool {
	for name, value := range h.All() {
		if isPersonal(name, value) {
			return true
		}
	}
	return false
}

func isPersonal(name, value string) bool {
	return message.OneOf(name, "Set-Cookie", "Set-Cookie2") || isTraceField(name) ||
		(message.SameName(name, "Server-Timing") && strings.Contains(value, "traceparent")) // as browsers' agents read it
}

// isTraceField knows the fields of W3C Trace Context, and those of Zipkin, Jaeger, AWS and Google.
func isTraceField(name string) bool {
	return message.OneOf(name, "Traceparent", "Tracestate", "Traceresponse", "B3", "X-B3-TraceId", "X-B3-SpanId", "X-B3-ParentSpanId",
		"X-B3-Sampled", "Uber-Trace-Id", "X-Amzn-Trace-Id", "X-Cloud-Trace-Context")
}
