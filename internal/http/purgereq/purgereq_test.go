package purgereq

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// Any two tags come back from each of the forms that applications write them in.
func FuzzLiterals(f *testing.F) {
	f.Add("/books/1", `a|b\(c)$`)
	f.Add("^a", `b\`)
	f.Fuzz(func(t *testing.T, a, b string) {
		for _, form := range []string{`A|B`, `((^|,)A(,|$))|((^|,)B(,|$))`, `(^|,)(A|B)(,|$)`, `(A|B)($|\,)`} {
			pattern := strings.NewReplacer("A", regexp.QuoteMeta(a), "B", regexp.QuoteMeta(b)).Replace(form)
			if got, err := literals(pattern); (err != nil) != (a == "" || b == "") || (err == nil && !slices.Equal(got, []string{a, b})) {
				t.Errorf("%q was read as %q, %v", pattern, got, err)
			}
		}
	})
}

// A purge that is accepted selects something.
func FuzzParse(f *testing.F) {
	f.Add("BAN", "/", "X-Url", `^(/a|/b\.c)$`)
	f.Add("PURGE", "/a/.*", "X-Purge-Method", "regex")
	f.Add("PURGEKEYS", "/", "xkey-softpurge", " ")
	f.Fuzz(func(t *testing.T, method, target, name, value string) {
		req := message.Request{Method: method, Host: "example.com", Target: "/" + strings.TrimPrefix(target, "/"), Header: message.Line(name, value)}
		if !req.Header.Valid() {
			return
		}
		s, err := Parse(&req, nil)
		if selects := s.All || len(s.Tags)+len(s.SoftTags)+len(s.Paths)+len(s.URL)+len(s.Prefix) > 0; selects != (err == nil) {
			t.Errorf("%+v, %v", s, err)
		}
	})
}
