package route

import (
	"fmt"
	"slices"
	"testing"

	"github.com/cairnproxy/cairn/config"
)

// Each rule that may or may not apply could double the filters that a purge has to try.
func TestAlsoDropOfAbsentParametersAddsNoFilters(t *testing.T) {
	var n namer
	for i := range 10 {
		n.Rules = append(n.Rules, queryRule{Maybe: true, Query: config.Query{AlsoDrop: []string{fmt.Sprintf("p%d_*", i)}}})
	}
	const target = "/a?p3_x=1&id=2&p7_y=3"
	var got []string
	for _, query := range n.queries(target) {
		got = append(got, Target(&query, target))
	}
	if want := []string{target, "/a?id=2&p7_y=3", "/a?p3_x=1&id=2", "/a?id=2"}; !slices.Equal(got, want) {
		t.Errorf("%d targets, beginning %q; want %q", len(got), got[:min(len(got), len(want))], want)
	}
}

func FuzzParseNaming(f *testing.F) {
	f.Add(`[{"host":"*.a.test","path":"/b/","origin":"http://app","origin_host":"auto","drop":["utm_*"],"sort":true}]`, "/b/c?z=1&utm_x=2&a")
	f.Fuzz(func(t *testing.T, text, target string) {
		n, err := ParseNaming(text)
		if err != nil {
			return
		}
		prefixes := Namings{n}.Prefixes("http", "www.a.test", target)
		for _, resource := range (Namings{n, n}).Resources("http", "www.a.test", target) {
			if !slices.Contains(prefixes, resource) {
				t.Errorf("%s is not among %s", resource, prefixes)
			}
		}
	})
}
