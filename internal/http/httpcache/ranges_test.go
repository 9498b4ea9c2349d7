package httpcache

import (
	"slices"
	"strings"
	"testing"

	"github.com/cairnproxy/cairn/internal/http/message"
)

func TestRangesOfTenThousandBytes(t *testing.T) {
	for _, tt := range []struct {
		field  string
		status int
		spans  []Span
	}{
		{"bytes=0-499", 206, []Span{{0, 500}}},
		{"bytes=-500", 206, []Span{{9500, 10000}}},
		{"Bytes=9500-", 206, []Span{{9500, 10000}}},
		{"bytes=0-0,-1", 206, []Span{{0, 1}, {9999, 10000}}},
		{"bytes= 5-6,, 10000-, 1-2", 206, []Span{{5, 7}, {1, 3}}},
		{"bytes=-20000", 206, []Span{{0, 10000}}},
		{"bytes=1-99999999999999999999", 206, []Span{{1, 10000}}},
		{"bytes=10000-", 416, nil},
		{"bytes=-0", 416, nil},
		{"bytes=99999999999999999999-", 416, nil},
		{"bytes=", 200, nil},
		{"bytes=-", 200, nil},
		{"bytes=5", 200, nil},
		{"bytes=5-4", 200, nil},
		{"bytes=0-1,+2-3", 200, nil},
		{"lines=0-1", 200, nil},
		{"bytes=0-,0-", 200, nil},
		{"bytes=0-1|Range: bytes=2-3", 200, nil},
		{"bytes=" + strings.Repeat("0-0,", maxRanges), 206, slices.Repeat([]Span{{0, 1}}, maxRanges)},
		{"bytes=" + strings.Repeat("0-0,", maxRanges+1), 200, nil},
	} {
		if status, spans := Ranges(header("Range: "+tt.field), "", 10000, now()); status != tt.status || !slices.Equal(spans, tt.spans) {
			t.Errorf("%s = %d %v, want %d %v", tt.field, status, spans, tt.status, tt.spans)
		}
	}
	if got := (Span{42, 1234}).ContentRange(1234); got != "bytes 42-1233/1234" {
		t.Errorf("Content-Range is %q", got)
	}
}

func TestIfRangeNeedsAnExactStrongMatch(t *testing.T) {
	const strong = `ETag: "a"|Last-Modified: ` + hourAgo + "|Date: " + dateNow
	for _, tt := range []struct {
		condition, response string
		want                int
	}{
		{`"a"`, strong, 206},
		{hourAgo, strong, 206},
		{`"b"`, strong, 200},
		{`W/"a"`, strong, 200},
		{dateNow, strong, 200},
		{`W/"a"`, `ETag: W/"a"`, 200},
		{dateNow, "Last-Modified: " + dateNow + "|Date: " + dateNow, 200},
		{"", "", 200},
	} {
		if got, _ := Ranges(header("Range: bytes=0-1|If-Range: "+tt.condition), header(tt.response), 9, now()); got != tt.want {
			t.Errorf("%q against %q: %d, want %d", tt.condition, tt.response, got, tt.want)
		}
	}
}

func FuzzRanges(f *testing.F) {
	f.Add("0-1, -5,7-", int64(100))
	f.Add("-9223372036854775807,0-9223372036854775807", int64(1<<63-1))
	f.Add("-1", int64(0))
	f.Fuzz(func(t *testing.T, list string, size int64) {
		status, spans := Ranges(header("Range: bytes="+list), "", size, now())
		if (status == 206) != (len(spans) > 0) || len(spans) > maxRanges {
			t.Fatalf("%d with %v", status, spans)
		}
		left := size
		for _, span := range spans {
			left -= span.Len()
			if span.Start < 0 || span.Len() <= 0 || span.End > size || left < 0 {
				t.Fatalf("%v do not fit in %d bytes", spans, size)
			}
		}
	})
}

func FuzzContentRange(f *testing.F) {
	for _, seed := range []string{"bytes 0-0/1", "bytes 5-9/*", "bytes 5-10/10", "bytes -5/10", "bytes */10"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, said string) {
		h := message.Line("Content-Range", said)
		if span, size := ParseContentRange(h); h.Valid() && size != 0 && (span.Start < 0 || span.Len() <= 0 || span.End > size || !strings.EqualFold(span.ContentRange(size), strings.TrimSpace(said))) {
			t.Errorf("%q is read as %v of %d", said, span, size)
		}
	})
}
