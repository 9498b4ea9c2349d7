package message

import (
	"io"
	"slices"
	"strings"
	"testing"
)

func TestResponseReadsItsStreamOrElseItsBytes(t *testing.T) {
	for want, r := range map[string]Response{
		"bytes":  {Bytes: []byte("bytes")},
		"stream": {Bytes: []byte("bytes"), Stream: Excerpt(strings.NewReader("stream"), nil)},
	} {
		if got, err := io.ReadAll(r.Reader()); string(got) != want || err != nil {
			t.Errorf("read %q, %v; want %q", got, err, want)
		}
	}
}

func TestClosingAResponseTwiceReleasesItOnce(t *testing.T) {
	var events []string
	body := Excerpt(strings.NewReader(""), func() { events = append(events, "released") })
	r := Response{Stream: OnClose(body, func() { events = append(events, "done") })}
	r.Close()
	r.Close()
	if want := []string{"released", "done"}; !slices.Equal(events, want) {
		t.Errorf("got %v, want %v", events, want)
	}
}

func TestSomeStatusesHaveNoBody(t *testing.T) {
	for status, want := range map[int]bool{100: false, 199: false, 204: false, 304: false, 200: true, 206: true, 404: true} {
		if HasBody(status) != want {
			t.Errorf("HasBody(%d) = %v", status, !want)
		}
	}
}
