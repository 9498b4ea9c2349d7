package trace

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cairnproxy/cairn/internal/offline/replay"
)

func commonLine(target, tail string) string {
	return `192.0.2.1 - - [02/Jan/2030:03:04:05 +0000] "GET ` + target + ` HTTP/1.1" 200 ` + tail + "\n"
}

// outcome reads files, and returns the number of objects with all that the report would say.
func outcome(t *testing.T, chosen Columns, files ...string) (objects int, report string) {
	t.Helper()
	var sources []Source
	for _, text := range files {
		sources = append(sources, Source{"file", func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(text)), nil }})
	}
	keys := map[uint64]bool{}
	tallies, _, err := ReadAll(sources, chosen, func(r replay.Request) error {
		keys[r.Key] = true
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, tally := range tallies {
		report += fmt.Sprint(tally.Layouts)
		for _, warning := range tally.Warnings {
			report += " warning: " + warning
		}
	}
	return len(keys), report
}

func TestTheSizeIsFoundAmongOtherNumbers(t *testing.T) {
	for tail, warns := range map[string]bool{
		"{size} {noise}": false, "{noise} {size}": false, "{length} {size}": false, "200 {size}": false, "- {size}": false,
		"502, 200 {size}": false, "404 : 200 {size}": false, "0.125 {size}": false, "{size} 0": false,
		"200 HIT {length} {size} 0.125": false, "{size} 1{size}": true,
	} {
		var log strings.Builder
		var want []int64
		for i := range maxAheadLines + 10 {
			target, size := "/"+strings.Repeat("a", i%5), 700*(i%5+1)
			log.WriteString(commonLine(target, strings.NewReplacer("{size}", strconv.Itoa(size), "{noise}", strconv.Itoa(900+i),
				"{length}", strconv.Itoa(80+len(target))).Replace(tail)+` "-" "bot.example"`))
			want = append(want, int64(size))
		}
		got, _, err := sizesOf(nil, log.String())
		_, report := outcome(t, nil, log.String())
		if err != nil || !slices.Equal(got, want) || strings.Contains(report, "--column size=2") != warns || !strings.Contains(report, "no host") {
			t.Errorf("%s: got %v, %s", tail, err, report)
		}
	}
}

func TestThePlaceOfTheSizeCanBeChosen(t *testing.T) {
	line := commonLine("/a", "90 5000")
	if got, _, err := sizesOf(Columns{Size: "2"}, line); err != nil || !slices.Equal(got, []int64{5000}) {
		t.Errorf("got %v, %v", got, err)
	}
	if _, _, err := sizesOf(Columns{Size: "3"}, line); err == nil || !strings.Contains(err.Error(), "no number 3") {
		t.Errorf("got %v", err)
	}
	if got, _, err := sizesOf(nil, commonLine("/a", "0.125")); err == nil {
		t.Errorf("a duration was read as the size %v", got)
	}
}

func TestObjectsAreNeitherSplitNorJoinedInSilence(t *testing.T) {
	ending := func(names ...string) (text string) {
		for _, name := range names {
			text += commonLine("/a", `5 "-" "x" `+name)
		}
		return text
	}
	upstreams, bare, absolute := ending("a.example:8080", "b.internal"), ending(""), commonLine("https://a.example/a", "5")
	for name, tt := range map[string]struct {
		files   []string
		chosen  Columns
		objects int
		says    string
	}{
		"upstreams":             {[]string{upstreams}, nil, 1, "warning: \"a.example:8080\" and"},
		"chosen as sites":       {[]string{upstreams}, Columns{Host: endColumn}, 2, "host: at the end"},
		"upstream then site":    {[]string{ending("x.lan:81 a.example", "y.lan:81 a.example")}, nil, 1, "host: at the end"},
		"numbered servers":      {[]string{ending("web1.example", "web2.example")}, nil, 2, "warning: \"web1.example\" and"},
		"mixed files":           {[]string{absolute, bare}, nil, 2, "warning: its objects are named without a host"},
		"mixed lines":           {[]string{absolute + bare}, nil, 2, "warning: 1 of its requests"},
		"hosts ignored":         {[]string{absolute, bare}, Columns{Host: noColumn}, 1, "no host"},
		"ports":                 {[]string{"host,url,size\na.example:80,/a,5\nA.example:443,/a,5\na.example,/a,5\na.example:81,/a,5\n"}, nil, 2, "no status"},
		"guessed status":        {[]string{"url,size,resp_status\n/a,5,200\n/b,5,404\n"}, nil, 1, "status: resp_status"},
		"other status":          {[]string{"url,size,method,order_status\n/a,5,GET,paid\n/b,5,GET,1\n"}, nil, 2, "no status"},
		"size within a request": {[]string{`{"httpRequest":{"requestUrl":"/a","requestSize":9,"responseSize":5}}`}, nil, 1, "size: httpRequest.responseSize"},
		"empty sizes":           {[]string{"url,size\n/a,\n/b,0\n"}, nil, 2, "warning: most of its sizes"},
		"query":                 {[]string{"path,qs,size\n/a,x=1,5\n/a,x=2,5\n"}, nil, 2, "query: qs"},
		"no query":              {[]string{"path,p,size\n/a,x=1,5\n/a,x=2,5\n"}, nil, 1, "no query"},
		"query in the path":     {[]string{"path,size\n/a,5\n/a?x,5\n"}, nil, 2, "key: path, no host"},
		"machine as host":       {[]string{"host,server,url,size\nvm,a.example,/a,5\nvm,b.example,/a,5\n"}, nil, 2, "host: server"},
		"Squid":                 {[]string{"1893553445.678 1 192.0.2.1 TCP_MISS/200 5 GET http://a.example/a? - - -\n"}, nil, 1, "warning: its URLs end"},
	} {
		objects, report := outcome(t, tt.chosen, tt.files...)
		if objects != tt.objects || !strings.Contains(report, tt.says) || strings.Contains(report, "warning") != strings.Contains(tt.says, "warning") {
			t.Errorf("%s: got %d objects, %s", name, objects, report)
		}
	}
}
