package httpcache

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/cairnproxy/cairn/internal/http/message"
)

func TestVariantsMatchOnTheFieldsThatVaryNames(t *testing.T) {
	for _, tt := range []struct {
		vary, first, second string
		want                bool
	}{
		{"", "A: 1", "A: 2", true},
		{"A", "A: 1|B: 1", "a:  1 |B: 2", true},
		{"A", "A: x", "A: X", false},
		{"A", "", "A:", false},
		{"A", "A: 1, 2", "A: 1|A: 2", true},
		{"A", "A: 1, 2", "A: 1,2", false},
		{"b|Vary: A, B", "A: 1|B: 2", "B: 2|A: 1", true},
		{"A, B", "A: 1", "B: 1", false},
		{"A", "A: " + strings.Repeat("x", 600) + "1", "A: " + strings.Repeat("x", 600) + "2", false},
		{"Accept-Language", "Accept-Language: en, DE", "Accept-Language: EN|Accept-Language: de", true},
		{"Accept-Language", "Accept-Language: en, de", "Accept-Language: de, en", false},
	} {
		first, second := header(tt.first), header(tt.second)
		v := VariantOf(first, header("Vary: "+tt.vary))
		if got, grouped := v.Matches(second), v.Group(first) == v.Group(second); got != tt.want || grouped != tt.want {
			t.Errorf("Vary %q, %q then %q: match %v, same group %v", tt.vary, tt.first, tt.second, got, grouped)
		}
	}
}

func encodedVariant(offer, encoding string) *Variant {
	return VariantOf(header("Accept-Encoding: "+offer), header("Vary: accept-encoding|Content-Encoding: "+encoding))
}

func TestAcceptEncodingMatchesByMeaning(t *testing.T) {
	for _, tt := range []struct {
		first, encoding, second string
		want                    bool
	}{
		{"gzip", "gzip", "br, GZIP;q=0.001", true},
		{"gzip", "gzip", "x-gzip", true},
		{"gzip", "gzip", "*", true},
		{"gzip", "gzip", "", false},
		{"gzip", "gzip", "*, gzip ; Q=0.000", false},
		{"gzip", "gzip", "gzip;q=0;x=1", false},
		{"gzip", "gzip", "gzip;x=1;q=0", false},
		{"gzip, br", "gzip, br", "gzip", false},
		{"gzip, br", "gzip, br", "br, zstd, gzip", true},
		{"foo", "foo", "gzip, foo", true},
		{"foo", "foo", "bar", false},
		{"gzip", "", "", true},
		{"gzip", "identity", "br", true},
		{"gzip", "", "gzip, identity;q=0", false},
		{"gzip", "", "*;q=0", false},
		{"", "", "gzip", false},
		{"", "gzip", "", true},
		{"", "gzip", "br", false},
	} {
		if got := encodedVariant(tt.first, tt.encoding).Matches(header("Accept-Encoding: " + tt.second)); got != tt.want {
			t.Errorf("%q fetched for %q suits %q: %v", tt.encoding, tt.first, tt.second, got)
		}
	}
	if VariantOf(header("Accept-Encoding: br"), header("Content-Encoding: br")).Matches("") {
		t.Error("an encoded response with no Vary suits a client that cannot decode it")
	}
}

func TestVariantNeverSuitsAClientThatItWouldWrong(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	codings := [...]string{"identity", "gzip", "br", "foo", "bar", "*"}
	type client struct {
		header  message.Header
		varied  string
		accepts [len(codings)]bool
	}
	random := func() client {
		c := client{varied: []string{"", "A:", "A: 1"}[r.IntN(3)]}
		c.header = header(c.varied)
		var named [len(codings)]bool
		for _, i := range r.Perm(len(codings))[:r.IntN(4)] {
			weight := []string{"", ";q=0.5", ";q=0"}[r.IntN(3)]
			c.header += message.Line("Accept-Encoding", codings[i]+weight)
			named[i], c.accepts[i] = true, weight != ";q=0"
		}
		const star = len(codings) - 1
		for i := range star {
			if !named[i] {
				c.accepts[i] = c.accepts[star] || (i == 0 && !named[star])
			}
		}
		return c
	}
	matches := 0
	for range 30_000 {
		first, second, sent := random(), random(), r.IntN(len(codings)-1)
		v := VariantOf(first.header, header("Vary: A, Accept-Encoding|Content-Encoding: "+codings[sent]))
		if !v.Matches(second.header) {
			continue
		}
		matches++
		unasked := !first.accepts[sent] && offered(first.header) == offered(second.header)
		if first.varied != second.varied || (!second.accepts[sent] && !unasked) {
			t.Fatalf("%s fetched for %q suits %q", codings[sent], first.header, second.header)
		}
	}
	if matches < 1000 {
		t.Errorf("only %d variants matched", matches)
	}
}

func TestAVariantReplacesItselfAndThoseThatVaryDifferently(t *testing.T) {
	of := func(request, response string) *Variant { return VariantOf(header(request), header(response)) }
	old := of("A: 1", "Vary: A")
	for name, tt := range map[string]struct {
		v    *Variant
		want bool
	}{
		"the same":         {of("A: 1", "Vary: a"), true},
		"no Vary":          {nil, true},
		"other fields":     {of("A: 1", "Vary: B"), true},
		"another value":    {of("A: 2", "Vary: A"), false},
		"another encoding": {of("A: 1", "Vary: A|Content-Encoding: br"), false},
	} {
		if tt.v.Replaces(old) != tt.want {
			t.Errorf("%s: replaces = %v", name, !tt.want)
		}
	}
}

func TestVaryOnFieldsThatTheProxyWritesIsNoticed(t *testing.T) {
	for vary, want := range map[string]bool{"": false, "Origin": false, "A, X-Forwarded-Proto": true, "Via": true, "Host": true} {
		if VariantOf("", header("Vary: "+vary)).OnForwarding() != want {
			t.Errorf("Vary %q: %v", vary, !want)
		}
	}
}

func FuzzVariant(f *testing.F) {
	f.Add("A, Accept-Encoding", "A: 1|Accept-Encoding: gzip;q=0, *", "A: 1|A:")
	f.Fuzz(func(t *testing.T, vary, first, second string) {
		response, a, b := header("Vary: "+vary), header(first), header(second)
		if !(response + a + b).Valid() || variesOnUnknown(response) || response.Has("Content-Encoding") {
			return
		}
		v := VariantOf(a, response)
		if !v.Matches(a) {
			t.Error("the variant does not suit its own request")
		}
		for name := range response.Elements("Vary") {
			if v.Matches(b) && !message.OneOf(name, "Accept-Encoding", "Accept-Language") &&
				(a.Has(name) != b.Has(name) || a.Joined(name) != b.Joined(name)) {
				t.Errorf("it suits a request with another %s", name)
			}
		}
	})
}
