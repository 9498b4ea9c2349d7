//go:build linux

package main

import (
	"strings"
	"testing"
)

const h2loadReport = `starting benchmark...
Application protocol: h2

finished in 2.00s, 500.00 req/s, 512.00KB/s
requests: 1000 total, 1096 started, 1000 done, 993 succeeded, 7 failed, 3 errored, 0 timeout
status codes: 991 2xx, 2 3xx, 4 4xx, 0 5xx
traffic: 1.00MB (1048576) total, 9.77KB (10000) headers (space savings 95.00%), 1000.00KB (1024000) data
`

func TestParseH2load(t *testing.T) {
	got, err := parseH2load(h2loadReport)
	if want := (loadSummary{requests: 993, badStatuses: 9, socketErrors: 3, bytesRead: 1 << 20}); err != nil || got != want {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
	if _, err := parseH2load(strings.Replace(h2loadReport, ": h2", ": http/1.1", 1)); err == nil {
		t.Error("a run over HTTP/1.1 was accepted")
	}
}

func FuzzParseH2load(f *testing.F) {
	f.Add(h2loadReport)
	f.Fuzz(func(t *testing.T, output string) {
		if _, err := parseH2load(output); err == nil && !strings.Contains(output, "succeeded") {
			t.Errorf("%q passed for a report", output)
		}
	})
}
