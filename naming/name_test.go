package naming

import (
	"math/rand/v2"
	"testing"
)

func TestPrefixesMatchWholeComponents(t *testing.T) {
	for _, tt := range []struct {
		url, prefix string
		want        bool
	}{
		{"a/img", "a/img", true},
		{"a/img/x", "a/img", true},
		{"a/img?x", "a/img", true},
		{"a/imgs", "a/img", false},
		{"a/img%2Fx", "a/img", false},
		{"a/img/", "a/img/", true},
		{"a/img/x/y", "a/img/", true},
		{"a/img", "a/img/", false},
		{"a/img?x=12", "a/img?x=1", false},
		{"a/img?x/y", "a/img?x/", false},
		{"a/x", "a/", true},
		{"x.a/", "a/", false},
		{"a:81/", "a/", false},
	} {
		if got := mustName(t, "http://"+tt.url).HasPrefix(mustName(t, "https://"+tt.prefix).Resource()); got != tt.want {
			t.Errorf("%s has prefix %s: %v", tt.url, tt.prefix, got)
		}
	}
}

func TestResourceIsSharedByEverySchemeRouteVariantAndSegment(t *testing.T) {
	name := mustName(t, "https://a/b?c").With(Route, "r").With(Variant, "\x03x").With(Segment, "7")
	if got, want := name.Resource().String(), "/a/b/q=c/h=1"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAddedComponentsCannotImitateOthers(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	type component struct {
		kind  Kind
		value string
	}
	seen := map[string][3]component{}
	for range 30_000 {
		var name Name
		var parts [3]component
		kind := Label
		for i := range 1 + r.IntN(len(parts)) {
			kind = min(kind+Kind(r.IntN(3)), Segment)
			parts[i] = component{kind, pick(r, "", "a", "a/a", "/", "%2F", "\x03", "%03", "q=a", "a/p=", "=")}
			name = name.With(kind, parts[i].value)
		}
		if other, ok := seen[name.String()]; ok && other != parts {
			t.Fatalf("%#v and %#v are both %s", parts, other, name)
		}
		seen[name.String()] = parts
	}
}
