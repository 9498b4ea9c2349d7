package trace

import (
	"fmt"
	"strings"
	"testing"
	"unicode"
)

func FuzzRead(f *testing.F) {
	for _, s := range samples() {
		f.Add(s.text())
	}
	for _, text := range []string{clean, "\x1b[2Jurl,\u009bsize\n/a,1\n/b,\x1b\n", "1 7 10\n", oracleGeneral(7, 10), packed(clean)} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		requests, tally, err := read(strings.NewReader(text))
		if int64(len(requests)) != tally.Requests || (err == nil && len(requests) == 0) {
			t.Errorf("%d requests, %+v, %v", len(requests), tally, err)
		}
		for _, r := range requests {
			if r.Size < 1 || r.Size > maxSize || !(r.Cost >= 0) {
				t.Errorf("read %+v", r)
			}
		}
		if shown := fmt.Sprint(tally.Layouts, tally.Examples, tally.Warnings, err); strings.ContainsFunc(shown, unicode.IsControl) {
			t.Errorf("%q has a control character", shown)
		}
	})
}

func FuzzCommon(f *testing.F)      { fuzzFormat(f, parseCommon) }
func FuzzSquid(f *testing.F)       { fuzzFormat(f, parseSquid) }
func FuzzHAProxy(f *testing.F)     { fuzzFormat(f, parseHAProxy) }
func FuzzELB(f *testing.F)         { fuzzFormat(f, parseELB) }
func FuzzJSON(f *testing.F)        { fuzzFormat(f, newJSONLog(nil).parse) }
func FuzzWebcachesim(f *testing.F) { fuzzFormat(f, parseWebcachesim) }

func FuzzW3C(f *testing.F) {
	rows, _ := newW3C("#Fields: date time s-ip cs-method cs-uri-stem cs-uri-query sc-status sc-substatus cs-bytes sc-bytes", nil)
	fuzzFormat(f, rows)
}

func FuzzTable(f *testing.F) {
	rows, _ := newTable("request;time;method;host;url;status;cost;bytes", nil)
	fuzzFormat(f, rows.parse)
}

func FuzzOracleGeneral(f *testing.F) {
	f.Add(oracleGeneral(7, 10, 8, 0))
	f.Fuzz(func(t *testing.T, raw string) {
		records := 0
		err := scanOracleGeneral(strings.NewReader(raw), &Tally{}, func(record) error { records++; return nil })
		if err == nil && records*oracleRecordSize != len(raw) {
			t.Errorf("%d bytes gave %d records", len(raw), records)
		}
	})
}

func fuzzFormat(f *testing.F, parse format) {
	f.Add("1 7 10")
	for _, s := range samples() {
		s.head = ""
		line, _, _ := strings.Cut(s.text(), "\n")
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		if line == "" { // the line reader passes those over
			return
		}
		e, err := parse(line)
		if err == nil && (e.size < 0 || e.size > maxSize || e.layout.Format == "") {
			t.Errorf("read %+v", e)
		}
		if shown := fmt.Sprint(e.layout, err); strings.ContainsFunc(shown, unicode.IsControl) {
			t.Errorf("%q has a control character", shown)
		}
	})
}
