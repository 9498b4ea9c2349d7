package route

import (
	"slices"
	"testing"
)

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
