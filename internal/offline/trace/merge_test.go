package trace

import (
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/cairnproxy/cairn/internal/offline/replay"
)

// sizesOf reads files, and returns the sizes of their requests in order.
func sizesOf(chosen Columns, files ...string) (sizes []int64, order Order, err error) {
	var sources []Source
	for _, text := range files {
		sources = append(sources, Source{"file", func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(text)), nil }})
	}
	_, order, err = ReadAll(sources, chosen, func(r replay.Request) error {
		sizes = append(sizes, r.Size)
		return nil
	})
	return sizes, order, err
}

func TestSeveralFiles(t *testing.T) {
	line := func(time, response string) string {
		return `192.0.2.1 - - [02/Jan/2030:` + time + `] "GET /a HTTP/1.1" ` + response + "\n"
	}
	for name, tt := range map[string]struct {
		files []string
		order Order
		want  []int64
	}{
		"rotated within a second": {[]string{line("03:00:01 +0000", "304 0") + line("03:00:02 +0000", "200 3"), "",
			packed(line("03:00:00 +0000", "200 1") + line("03:00:01 +0000", "200 2"))}, ByTime, []int64{1, 2, 2, 3}},
		"servers in other zones and formats": {[]string{line("04:00:00 +0100", "200 1") + line("04:00:02 +0100", "200 3"),
			"time,key,size\n1893553201000,a,2\n1893553203000,a,4\n"}, ByTime, []int64{1, 2, 3, 4}},
		"one has no times": {[]string{line("03:00:00 +0000", "200 1"), "key,size\na,2\n", "time,key,size\n0,a,3\n"}, AsGiven, []int64{1, 2, 3}},
		"ambiguous dates":  {[]string{"time,key,size\n01/02/2030 10:00,a,1\n", "time,key,size\n01/01/2030 10:00,a,2\n"}, AsGiven, []int64{1, 2}},
	} {
		if got, order, err := sizesOf(nil, tt.files...); err != nil || order != tt.order || !slices.Equal(got, tt.want) {
			t.Errorf("%s: got %v %s, %v", name, got, order, err)
		}
	}
	for want, files := range map[string][]string{"none of the files": {"", ""}, "file: its format is unknown": {clean, "junk"}} {
		if _, _, err := sizesOf(nil, files...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestChosenColumnsWin(t *testing.T) {
	chosen := Columns{Key: "Page", Size: "sent", Status: noColumn}
	for _, text := range []string{"page,sent,size,status\n/a,5,9,1\n", `{"page":"/a","sent":5,"size":9,"status":1}`} {
		if got, _, err := sizesOf(chosen, text); err != nil || !slices.Equal(got, []int64{5}) {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{clean, `{"url":"/a","size":9}`, haproxyLine("/a")} {
		if _, _, err := sizesOf(Columns{Size: "sent"}, text); err == nil || !strings.Contains(err.Error(), `no column "sent"`) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}
