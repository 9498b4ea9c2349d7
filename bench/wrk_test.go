//go:build linux

package main

import (
	"math"
	"testing"
	"time"
)

const cleanWrkOutput = `Running 2s test @ http://127.0.0.1:8080/object
  1 threads and 64 connections
  Thread Stats   Avg      Stdev     Max   +/- Stdev
    Latency     0.91ms  310.11us   6.02ms   88.20%
    Req/Sec    70.12k     4.01k   75.30k    80.00%
  139500 requests in 2.01s, 170.50MB read
Requests/sec:  69402.98
Transfer/sec:     84.83MB
`

const failedWrkOutput = `  12 requests in 1.00m, 1.50KB read
  Socket errors: connect 1, read 2, write 3, timeout 4
  Non-2xx or 3xx responses: 7
`

func TestParseWrk(t *testing.T) {
	for output, want := range map[string]loadSummary{
		cleanWrkOutput:  {requests: 139500, elapsed: 2010 * time.Millisecond, bytesRead: 170.5 * (1 << 20)},
		failedWrkOutput: {requests: 12, elapsed: time.Minute, bytesRead: 1536, socketErrors: 10, badStatuses: 7},
	} {
		if got, err := parseWrk(output); err != nil || got != want {
			t.Errorf("parseWrk(%q) = %+v, %v; want %+v", output, got, err, want)
		}
	}
}

func TestParseWrkRejectsWhatItCannotRead(t *testing.T) {
	for _, output := range []string{
		"",
		"unable to connect to 127.0.0.1:8080 Connection refused",
		"many requests in 1.00s, 1.00KB read",
		"1 requests in 0.00s, 1.00KB read",
		"1 requests in 1.00s, 1.00 read",
		"1 requests in 1.00s, NaNKB read",
		cleanWrkOutput + "Socket errors: several",
		cleanWrkOutput + "Non-2xx responses: 3",
	} {
		if got, err := parseWrk(output); err == nil {
			t.Errorf("parseWrk(%q) = %+v, want an error", output, got)
		}
	}
}

func TestVerifyAcceptsOnlyWholeSuccessfulResponses(t *testing.T) {
	for name, c := range map[string]struct {
		summary loadSummary
		valid   bool
	}{
		"clean":        {loadSummary{requests: 10, bytesRead: 12000}, true},
		"rounded down": {loadSummary{requests: 10, bytesRead: 10230}, true},
		"short bodies": {loadSummary{requests: 10, bytesRead: 9000}, false},
		"error status": {loadSummary{requests: 10, bytesRead: 12000, badStatuses: 1}, false},
		"socket error": {loadSummary{requests: 10, bytesRead: 12000, socketErrors: 1}, false},
		"no answers":   {loadSummary{}, false},
	} {
		if err := c.summary.verify(kib); (err == nil) != c.valid {
			t.Errorf("%s: verify = %v, want valid = %t", name, err, c.valid)
		}
	}
}

func FuzzParseWrk(f *testing.F) {
	f.Add(cleanWrkOutput)
	f.Add(failedWrkOutput)
	f.Fuzz(func(t *testing.T, output string) {
		got, err := parseWrk(output)
		usable := got.elapsed > 0 && got.bytesRead >= 0 && !math.IsInf(got.bytesRead, 0)
		if err == nil && !usable {
			t.Errorf("accepted %+v", got)
		}
	})
}
