package match

import (
	"strings"
	"testing"

	"github.com/cairnproxy/cairn/config"
)

func TestTestsAllocateNothing(t *testing.T) {
	anything := []string{"*"}
	tests := Compile(&config.Match{
		Path: []string{"*.css"}, Host: []string{"*.example.com"}, Method: []string{"GET"}, Not: &config.Match{PathRegex: []string{"^/live/.*"}},
		Header: map[string][]string{"Accept": anything}, Cookie: map[string][]string{"id*": anything}, Query: map[string][]string{"v": anything},
	}, strings.Clone)
	r := &Request{Method: "HEAD", Host: "www.example.com", Path: "/a.css", Query: "a&v=1", Header: "Accept: */*\r\nCookie: a=1; id2=3\r\n"}
	if allocations := testing.AllocsPerRun(10, func() { tests.Hold(r) }); allocations > 0 || !tests.Hold(r) {
		t.Errorf("%v allocations, and they hold: %v", allocations, tests.Hold(r))
	}
}

func TestRegexIsSearchedForWhateverItBeginsWith(t *testing.T) {
	for expression, want := range map[string]bool{"^/a/": true, "^/b/": false, "/b/": true, "^/x|/b": true, "(?i)^/A": true, "^?/b": true, "^/ax?/": true} {
		if regexTest(expression)("/a/b/c") != want {
			t.Errorf("%s: want %v", expression, want)
		}
	}
}
