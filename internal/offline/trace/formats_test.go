package trace

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
	"golang.org/x/text/encoding/unicode"

	"github.com/cairnproxy/cairn/internal/offline/replay"
)

// sample is a log in which {m}, {path}, {query}, {st} and {n} stand for the parts of a request.
type sample struct{ name, format, host, head, line string }

func (s sample) text() string {
	text := s.head
	for _, r := range [][5]string{
		{"GET", "/a", "x=1", "200", "10"}, {"POST", "/a", "x=1", "200", "3"}, {"GET", "/a", "x=2", "200", "2000"},
		{"GET", "/b", "x=1", "404", "7"}, {"GET", "/a", "x=1", "304", "0"},
	} {
		text += strings.NewReplacer("{m}", r[0], "{path}", r[1], "{query}", r[2], "{url}", r[1]+"?"+r[2], "{st}", r[3], "{n}", r[4]).Replace(s.line) + "\n"
	}
	return text
}

func samples() []sample {
	const (
		host     = "shop.example"
		common   = "common or combined log"
		request  = ` [02/Jan/2030:03:04:05 +0000] "{m} {url} HTTP/1.1" {st} {n}`
		combined = request + ` "http://r.example/" "Agent/1 (x; +bot.example) {\"a\"} host=evil.example"`
		haproxy  = `192.0.2.1:5000 [02/Jan/2030:03:04:05.678] web~ app/s1 0/0/1/-1/+3 {st} +{n} - - --NI 1/1/0/0/0 0/0 `
		elb      = `2030-01-02T03:04:05.678901Z lb 192.0.2.1:5000 - -1 -1 -1 {st} - 99 {n} "{m} https://shop.example:443{url} HTTP/1.1" "a b" - -`
		caddy    = `"request":{"remote_ip":"192.0.2.1","method":"{m}","host":"shop.example","uri":"{url}","headers":{"Host":["x"]},"tls":{"server_name":"y"}},` +
			`"bytes_read":99,"size":{n},"status":{st},"resp_headers":{"Content-Length":["5"]}}`
	)
	return []sample{
		{"combined", common, "", "", `192.0.2.1 - jo.smith` + combined + ` "192.0.2.7, 192.0.2.8"`},
		{"client by name", common, "", "", `pc1.example - -` + request},
		{"ident", common, "", "", `192.0.2.1 frank jo` + request},
		{"user with spaces", common, "", "", `192.0.2.1 - Jo Q Smith` + request},
		{"forwarded first", common, "", "", `192.0.2.{n} 10.0.0.5 - -` + combined},
		{"forwarded list", common, "", "", `unknown, 2001:db8::1,192.0.2.7, 192.0.2.8 10.0.0.5 - -` + combined},
		{"forwarded in place of the client", common, "", "", `192.0.2.7, 192.0.2.8 - -` + combined},
		{"forwarded with a port", common, "", "", `192.0.2.7:5123 10.0.0.5 - -` + combined},
		{"forwarded in brackets", common, "", "", `10.0.0.5 - [192.0.2.7, 192.0.2.8] - -` + combined},
		{"forwarded after", common, "", "", `10.0.0.5 (192.0.2.7) - -` + combined},
		{"nothing forwarded", common, "", "", `- 10.0.0.5 - -` + combined},
		{"host first", common, host, "", `Shop.Example:443 192.0.2.1 - jo` + combined},
		{"host and list", common, host, "", `shop.example "192.0.2.7, 192.0.2.8" ::1 - -` + combined},
		{"host and client by name", common, host, "", `shop.example pc1.example - -` + combined},
		{"address as host", common, "10.0.0.5", "", `10.0.0.5:80 192.0.2.1 - -` + combined},
		{"lighttpd", common, host + ":8080", "", `192.0.2.1 shop.example:8080 -` + combined},
		{"host second", common, "intranet", "", `192.0.2.1 intranet - -` + combined},
		{"host after the time", common, host, "", `192.0.2.1 - - [02/Jan/2030:03:04:05 +0000] "shop.example" "{m} {url} HTTP/1.1" {st} {n}`},
		{"host last", common, host, "", `192.0.2.1 - -` + combined + ` "-" shop.example 0.003`},
		{"syslog", common, "", "", `Jan  2 03:04:05 web1.example nginx[7]: 192.0.2.1 - -` + combined},
		{"Compose", common, "", "", `web-1  | 192.0.2.1 - -` + combined},
		{"Cairn", common, host, "", `192.0.2.1 - -` + request + ` "-" "x host=" host="shop.example" source=origin seconds=0.1 reason=first-request`},
		{"Docker", common + ", wrapped in JSON", "", "", `{"log":"192.0.2.1 - - [02/Jan/2030:03:04:05 +0000] \"{m} {url} HTTP/1.1\" {st} {n}\n","stream":"stdout"}`},

		{"Cairn JSON", "Cairn JSON", "127.0.0.1", `{"level":"WARN","msg":"slow","url":"/a"}` + "\n",
			`{"time":"2030-01-02T03:04:05Z","client":"::1","method":"{m}","host":"127.0.0.1","target":"{url}","status":{st},"bytes":{n},"reason":"expired"}`},
		{"nginx request", "nginx JSON", host, "",
			`{"msec":"1893553445.678","request":"{m} {url} HTTP/1.1","uri":"/index.php","http_host":"shop.example","upstream_status":"500","status": "{st}", "bytes_sent":"9","body_bytes_sent":"{n}","ua":"\x22"}`},
		{"nginx parts", "nginx JSON", "", "",
			`{"time_local":"02/Jan/2030:03:04:05 +0000","request_method":"{m}","uri":"{path}","args":"{query}","request_length":9,"status":{st},"bytes_sent":{n},"key":null}`},
		{"nested", "JSON lines", "", "", `{"@timestamp":"2030-01-02T03:04:05Z","nginx":{"request_uri":"{url}","request":"{m} {url} HTTP/2.0","status":{st},"size":{n}}}`},
		{"Fluentd", "JSON lines", "", "", `{"time":1893553445,"host":"192.0.2.1","method":"{m}","path":"{url}","code":"{st}","size":"{n}"}`},
		{"Caddy", "Caddy JSON", host, `{"level":"info","msg":"serving"}` + "\n" +
			`{"level":"debug","logger":"http.handlers.reverse_proxy","request":{"method":"GET","uri":"/z"},"status":200}` + "\n",
			`{"level":"info","ts":1893553445.6,"logger":"http.log.access.log0",` + caddy},
		{"Caddy console", "Caddy JSON", host, "2030/01/02 03:04:05.678\tDEBUG\thttp.handlers.reverse_proxy\troundtrip\t" +
			`{"request": {"method": "GET", "uri": "/z"}, "status": 200}` + "\n",
			"2030/01/02 03:04:05.678\tINFO\thttp.log.access\thandled request\t" + `{"ts": 1893553445.6, ` + caddy},
		{"Traefik", "Traefik JSON", host, "",
			`{"ClientHost":"192.0.2.1","DownstreamContentSize":{n},"DownstreamStatus":{st},"OriginContentSize":9,"OriginStatus":500,"RequestContentSize":9,` +
				`"RequestHost":"shop.example","RequestMethod":"{m}","RequestPath":"{url}","StartUTC":"2030-01-02T03:04:05.6Z","level":"info","msg":""}`},
		{"Cloudflare", "Cloudflare Logpush JSON", host, "",
			`{"ClientRequestBytes":9,"ClientRequestHost":"shop.example","ClientRequestMethod":"{m}","ClientRequestPath":"{path}","ClientRequestURI":"\{url}",` +
				`"EdgeResponseBytes":9999,"EdgeResponseBodyBytes":{n},"EdgeResponseStatus":{st},"EdgeStartTimestamp":1893553445000000000,"OriginResponseStatus":0}`},

		{"IIS", "W3C log", "", "#Software: IIS\n#Fields: cs-uri-stem c-ip\n#Date: 2030-01-02 03:04:05\n" +
			"#Fields: date time s-ip cs-method cs-uri-stem cs-uri-query sc-status sc-substatus cs-bytes sc-bytes\n",
			"2030-01-02 03:04:05 10.0.0.5 {m} {path} {query} {st} 0 99 {n}"},
		{"CloudFront", "W3C log", host, "#Version: 1.0\n#Fields: date time sc-bytes cs-method cs(Host) cs-uri-stem sc-status cs(User-Agent) cs-uri-query x-host-header\n",
			"2030-01-02\t03:04:05\t{n}\t{m}\td1.cloudfront.example\t{path}\t{st}\ta b\t{query}\tshop.example"},
		{"Squid", "Squid log", host, "", `1893553445.678     12 192.0.2.1 TCP_MISS/{st} {n} {m} http://shop.example{url} - HIER_DIRECT/192.0.2.2 text/html`},
		{"HAProxy", formatHAProxy, "", "", haproxy + `"{m} {url} HTTP/1.1"`},
		{"HAProxy in syslog", formatHAProxy, "", "Jan  2 03:04:05 lb haproxy[7]: Proxy web started.\n",
			`Jan  2 03:04:05 lb haproxy[7]: ` + haproxy + `{Agent/1 (x)|shop.example} {text/html} "{m} {url} HTTP/1.1" 0/0/0/0/0 -/TLSv1.3/X`},
		{"ALB", "ALB log", host, "", "h2 " + elb},
		{"ELB", "classic ELB log", host, "", elb},
		{"CSV", "CSV", host, "id;Time;Method;Host;Page URL;Status Code;Request Bytes;Response Bytes\n", `1;1893553445;{m};shop.example;"{url}";{st};9;{n}`},
		{"TSV", "TSV", "", "request\ttime\tmethod\turl\tstatus\tbytes\n", "1\t2030-01-02 03:04:05\t{m}\t{url}\t{st}\t{n}"},
	}
}

func TestLogsOfEveryServerReadAlike(t *testing.T) {
	for _, s := range samples() {
		want := []replay.Request{request(s.host+"/a?x=1", 10), request(s.host+"/a?x=2", 2000), request(s.host+"/a?x=1", 10)}
		utf16, _ := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(s.text())
		for form, text := range map[string]string{
			"plain":        s.text(),
			"from Windows": "\ufeff" + strings.ReplaceAll(s.text(), "\n", "\r\n"),
			"UTF-16":       utf16,
			"broken start": "\x00\x01\xff\n200 1000 5\n" + `":200,"size":5}` + "\n" + strings.Repeat("junk\n", 50) + s.text(),
			"zeros first":  strings.Repeat("\x00", 2*maxLine) + s.text(),
		} {
			got, tally, err := read(strings.NewReader(text))
			if err != nil || !slices.Equal(got, want) || len(tally.Layouts) != 1 || tally.Layouts[0].Format != s.format ||
				(tally.Bad > 0) != (form == "broken start") || tally.lacksTimes || len(tally.Warnings) > 0 {
				t.Errorf("%s, %s: got %v, %+v, %v", s.name, form, got, tally, err)
			}
		}
	}
}

// oracleGeneral takes pairs of an ID and a size.
func oracleGeneral(pairs ...uint32) string {
	var raw []byte
	for pair := range slices.Chunk(pairs, 2) {
		raw = binary.LittleEndian.AppendUint64(append(raw, 0, 0, 0, 0), uint64(pair[0]))
		raw = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint32(raw, pair[1]), math.MaxUint64)
	}
	return string(raw)
}

func compressed[W io.WriteCloser](text string, open func(io.Writer) (W, error)) string {
	var b strings.Builder
	w, _ := open(&b)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return b.String()
}

func zstdOf(text string) string {
	return compressed(text, func(w io.Writer) (*zstd.Encoder, error) { return zstd.NewWriter(w) })
}

func TestResearchTracesReadAlike(t *testing.T) {
	const spaced = "1 7 10\n2 8 2000\n3 7 10\n"
	for name, text := range map[string]string{
		"webcachesim":           spaced,
		"with features":         "1\t7\t10\t0\n2\t8\t2000\t1\n3\t7\t10\t0\n",
		"libCacheSim":           "# the key, and more of it, by size\n# time, object, size, next_access_vtime\n1, 7, 10, 3\n2, 8, 2000, -1\n3, 7, 10, -1\n",
		"oracleGeneral":         zstdOf(oracleGeneral(7, 10, 8, 2000, 7, 10)),
		"Wikimedia":             "relative_unix\thashed_path_query\timage_type\tresponse_size\ttime_firstbyte\n0\t7\tpng\t10\t1e-4\n0\t8\tpng\t2000\t0.1\n1\t7\tpng\t10\t0.1\n",
		"Wikimedia, no header":  "0\t7\tpng\t10\t0.1\n0\t8\tpng\t2000\t0.1\n1\t7\tpng\t10\t0.1\n",
		"Meta":                  "timestamp,cacheKey,OpType,objectSize,responseSize,responseHeaderSize\n1,7,1,10,5,9\n2,8,1,-1,2000,9\n3,7,1,10,10,9\n",
		"header with spaces":    "time id size\n" + spaced,
		"status of a cache":     "key,size,status\n7,10,MISS\n8,2000,MISS\n7,10,HIT\n",
		"joined, other columns": "key,size\n7,10\nsize,key\n2000,8\n10,7\n",
		"#Fields that change":   "#Fields: cs-uri sc-bytes\n7 10\n#Fields: sc-bytes c-ip cs-uri\n2000 ::1 8\n10 ::1 7\n",
		"xz":                    compressed(spaced, xz.NewWriter),
		"zstd in gzip":          packed(zstdOf(spaced)),
		"bzip2": "\x42\x5a\x68\x39\x31\x41\x59\x26\x53\x59\xd4\x03\x44\xa7\x00\x00\x07\x58\x00\x00\x10\x40\x00\x78\xc0\x20\x00\x21" +
			"\xa7\xa8\x32\x10\xc0\x8b\xa6\xa4\x70\x5c\xad\xc4\x01\x5e\x2e\xe4\x8a\x70\xa1\x21\xa8\x06\x89\x4e",
	} {
		got, tally, err := read(strings.NewReader(text))
		if want := []replay.Request{request("7", 10), request("8", 2000), request("7", 10)}; err != nil || tally.Bad > 0 || !slices.Equal(got, want) {
			t.Errorf("%s: got %v, %+v, %v", name, got, tally, err)
		}
	}
}

func TestCompressedFilesThatAreCutShortAreRefused(t *testing.T) {
	text := strings.Repeat(clean, 100)
	for _, whole := range []string{zstdOf(text), compressed(text, xz.NewWriter)} {
		if _, _, err := read(strings.NewReader(whole[:len(whole)/2])); err == nil || !strings.Contains(err.Error(), "cut short") {
			t.Errorf("%.6q: got %v", whole, err)
		}
	}
}

func haproxyLine(request string) string {
	return `192.0.2.1:5000 [02/Jan/2030:03:04:05.678] web app/s1 0/0/1/2/3 200 10 - - ---- 1/1/0/0/0 0/0 "GET ` + request + "\"\n"
}

func TestHAProxyNamesAnObjectAlikeInBothProtocols(t *testing.T) {
	got, _, _ := read(strings.NewReader(haproxyLine("/a HTTP/1.1") + haproxyLine("https://one.example/a HTTP/2.0") + haproxyLine("https://two.example/a HTTP/2.0")))
	if len(got) != 3 || got[0] != got[1] || got[1] == got[2] {
		t.Errorf("got %v", got)
	}
}

func TestWhatMayMisleadGetsAWarning(t *testing.T) {
	var clients strings.Builder
	for i := range manyHosts {
		fmt.Fprintf(&clients, "pc%d.example,/a,1\n", i)
	}
	for want, text := range map[string]string{
		"no column of sizes":     "#Fields: cs-uri-stem cs-bytes\n/a 5\n",
		"--column size=NAME":     "url,size_kb\n/a,5\n",
		"each object counts as":  "7\n8\n",
		"only counts the rows":   "id,page,size\n1,/a,5\n2,/a,5\n",
		"--column host=none":     "host,url,bytes\n" + clients.String(),
		"times run backwards":    "time,key,size\n3,a,1\n2,a,1\n1,a,1\n",
		"header is on line 2":    "Traffic by URL\nkey,size\na,1\n",
		`to be for "one.example`: haproxyLine("/a") + haproxyLine("http://one.example/a") + haproxyLine("http://two.example/a"),
	} {
		if _, tally, err := read(strings.NewReader(text)); err != nil || len(tally.Warnings) != 1 || !strings.Contains(tally.Warnings[0], want) {
			t.Errorf("got %q, %v, want %q", tally.Warnings, err, want)
		}
	}
}
