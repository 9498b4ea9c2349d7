package trace

import (
	"bytes"
	"compress/gzip"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/text/encoding/unicode"

	"github.com/cairnproxy/cairn/internal/offline/replay"
)

func read(r io.Reader) (requests []replay.Request, tally Tally, err error) {
	tally, err = Read(r, func(r replay.Request) error {
		requests = append(requests, r)
		return nil
	})
	return requests, tally, err
}

func request(key string, size int64) replay.Request {
	return replay.Request{Key: xxhash.Sum64String(key), Size: size}
}

func packed(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return b.String()
}

const clean = "time,key,size\n0,/a,10\n1,/b,2000\n2,/a,10\n"

func TestEveryFormOfATraceReadsAlike(t *testing.T) {
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	const who = `192.0.2.1 - - [02/Jan/2030:03:04:05 +0000] `
	for name, text := range map[string]string{
		"clean":            clean,
		"no last line end": strings.TrimSpace(clean),
		"BOM and CRLF":     "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":               strings.ReplaceAll(clean, "\n", "\r"),
		"UTF-16":           utf16,
		"gzip of UTF-16":   packed(utf16),
		"joined":           packed("time,key,size\n0,/a,10\n") + packed("\ufefftime,key,size\n1,/b,2000\n2,/a,10\n"),
		"spreadsheet":      "sep=;\nMy trace;;\n\n\"Size\"; Object ID ;Time;\n10,00;\"/a\";0;\n;;;\n2\u00a0000;/b;1;\n10.0;/a;2;\n",
		"thousands":        strings.ReplaceAll(clean, "2000", `"2,000"`),
		"tabs":             strings.ReplaceAll(clean, ",", "\t"),
		"common log": who + `"GET /a HTTP/1.0" 200 10` + "\n" + who + `"POST /a HTTP/1.1" 200 3` + "\n" + who + `"GET /b" 200 2000` + "\n" +
			who + `"-" 408 -` + "\n" + who + `"GET /c HTTP/1.1" 304 0` + "\n" + who + `"GET /a HTTP/1.1" 304 -`,
		"combined log": who + `"GET /a HTTP/2.0" 200 10 "-" "say \"hi\" 404 1"` + "\n" + who + `"GET /b HTTP/1.1" 200 2000 "-" "x" "192.0.2.9"` + "\n" +
			who + `"GET /a"b HTTP/1.1" 404 5 "-" "x"` + "\n" + who + `"GET /a HTTP/1.1" 200 10 "http://r/" "y" "192.0.2.8"`,
		"JSON log": `{"method":"GET","target":"/a","status":200,"bytes":10,"more":1}` + "\n" +
			`{"method":"GET","target":"/b","status":200,"bytes":2000}` + "\n" + `{"method":"GET","target":"/a","status":304,"bytes":0}`,
	} {
		got, tally, err := read(iotest.OneByteReader(strings.NewReader(text)))
		if want := []replay.Request{request("/a", 10), request("/b", 2000), request("/a", 10)}; err != nil || tally.Bad > 0 || !slices.Equal(got, want) {
			t.Errorf("%s: got %v, %+v, %v", name, got, tally, err)
		}
	}
}

func TestVirtualHostsAreKeptApart(t *testing.T) {
	const rest = `192.0.2.1 - - [t] "GET /a HTTP/1.1" 200 1`
	got, _, _ := read(strings.NewReader("One.example:80 " + rest + "\n" + rest + ` "-" "-" host="two.example" cache="local"`))
	if want := []replay.Request{request("one.example/a", 1), request("two.example/a", 1)}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestBadLinesAreCountedWithTheirNumbers(t *testing.T) {
	text := "key,size,cost\r\n\r\na,1,2.5\r\nb,1.000,1\r\nc\r\n,1,1\r\n" + strings.Repeat("x", maxLine+1) + "\r\nd,1,0\r\ne,1,500,1\r\nf,0,1"
	got, tally, err := read(strings.NewReader(text))
	var numbers []int64
	for _, bad := range tally.Examples {
		numbers = append(numbers, bad.Number)
	}
	if err != nil || len(got) != 2 || got[0].Cost != 2.5 || got[1].Size != 1 || tally.Bad != 6 || !slices.Equal(numbers, []int64{4, 5, 6, 7, 8}) {
		t.Errorf("got %v, %+v, %v", got, tally, err)
	}
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return copy(p, bytes.Repeat([]byte("x"), len(p))), nil }

func TestWhatCannotBeReadIsRefusedWithWhatWasExpected(t *testing.T) {
	cut := packed(strings.Repeat(clean, 100))
	for cause, r := range map[string]io.Reader{
		"it is empty; expected a CSV":    strings.NewReader("\n\n"),
		`begins "0,7,10"); expected`:     strings.NewReader("0,7,10\n1,8,10\n"),
		"format is unknown":              endless{},
		"zstd is damaged":                strings.NewReader("\x28\xb5\x2f\xfd..."),
		"packed as zip":                  strings.NewReader("PK\x03\x04..."),
		"as jq -c writes":                strings.NewReader(`[{"url":"/a","size":1},{"url":"/b","size":1}]`),
		"one whole request on each line": strings.NewReader("{\n  \"url\": \"/a\",\n  \"size\": 1\n}\n"),
		`the method "GET."`:              strings.NewReader("method,url\nGET.,/a\n"),
		"name no URL":                    strings.NewReader("#Fields: date time c-ip\n"),
		"not a rising time":              strings.NewReader("900 8 0 1\n500 8 0 2\n100 8 0 3\n"),
		"--column key=NAME":              strings.NewReader(`{"page":"/a","status":200,"bytes":1}`),
		"record 2 of oracleGeneral ends": strings.NewReader(oracleGeneral(1, 10, 2, 20)[:30]),
		"gzip is damaged or cut":         strings.NewReader(cut[:len(cut)-10]),
		"holds no request":               strings.NewReader("key,size\n"),
		`line 2: the size "big"`:         strings.NewReader("key,size\na,big\n"),
	} {
		if _, _, err := read(r); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q in it", err, cause)
		}
	}
}

func TestSpoolReplaysWhatItWasGiven(t *testing.T) {
	spool, err := NewSpool()
	if err != nil {
		t.Fatal(err)
	}
	want := slices.Repeat([]replay.Request{{Key: 1 << 63, Size: maxSize, Cost: 0.5}, {Key: 2, Size: 3}}, 5000)
	for _, r := range want {
		if err := spool.Add(r); err != nil {
			t.Fatal(err)
		}
	}
	requests, failed := spool.Requests()
	if spool.Flush() != nil || !slices.Equal(slices.Collect(requests), want) || failed() != nil || spool.Close() != nil {
		t.Error("the requests did not come back")
	}
}
