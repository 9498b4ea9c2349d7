package match

import (
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"
)

func FuzzPattern(f *testing.F) {
	f.Add("*.css", "/a.css")
	f.Add("/a*a", "/a")
	f.Add("*b**b*", "abab")
	f.Fuzz(func(t *testing.T, pattern, text string) {
		expression, err := regexp.Compile("(?s)^" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + "$")
		if err != nil || !utf8.ValidString(text) {
			return
		}
		if got := NewPattern(pattern).Matches(text); got != expression.MatchString(text) {
			t.Errorf("%q matches %q: %v", pattern, text, got)
		}
	})
}
