package httpcache

import (
	"testing"

	"github.com/cairnproxy/cairn/internal/http/message"
)

func TestClientConditionsGive304(t *testing.T) {
	const both = `ETag: "a,b"|Last-Modified: ` + dateNow
	const match, since = "If-None-Match: ", "If-Modified-Since: "
	for _, tt := range []struct {
		request, response string
		want              bool
	}{
		{"", both, false},
		{match + `"x", W/"a,b"`, both, true},
		{match + `"x"|` + match + `"a"`, `ETag: W/"a"`, true},
		{match + `"A,B"`, both, false},
		{match + "*", "", true},
		{match + "W/", "", false},
		{match + `"x"|` + since + inHour, both, false},
		{match + `"a,b"|` + since + hourAgo, both, true},
		{since + dateNow, both, true},
		{since + hourAgo, both, false},
		{since + "soon", both, false},
		{since + inHour + "|" + since + inHour, both, false},
		{since + dateNow, "Date: " + hourAgo, true},
		{since + dateNow, "Last-Modified: once|Date: " + hourAgo, false},
	} {
		if got := NotModified(header(tt.request), 200, header(tt.response), now()); got != tt.want {
			t.Errorf("%q against %q: %v", tt.request, tt.response, got)
		}
	}
	if NotModified(header(match+"*"), 404, header(both), now()) {
		t.Error("a 404 became a 304")
	}
}

func TestA304ConfirmsOnlyItsOwnEntityTag(t *testing.T) {
	for fields, want := range map[string]bool{"": true, `ETag: "a"`: true, `ETag: W/"a"`: true, `ETag: "b"`: false} {
		if Confirms(header(fields), header(`ETag: "a"`)) != want {
			t.Errorf("%q confirms: %v", fields, !want)
		}
	}
}

func TestA304UpdatesAllButWhatDescribesTheBytes(t *testing.T) {
	for _, tt := range []struct{ stored, update, want string }{
		{"A: 1|B: 2|a: 3", "A: 4|A: 5|C: 6", "B: 2|A: 4|A: 5|C: 6"},
		{"Content-Encoding: gzip", "Content-Encoding: br|Content-Digest: x", "Content-Encoding: gzip"},
		{"A: 1", "Content-Encoding: br|Content-Range: x", "A: 1"},
		{`ETag: W/"a"`, `ETag: "a"`, `ETag: W/"a"`},
		{"A: 1", `ETag: "a"`, `A: 1|ETag: "a"`},
		{"Date: " + hourAgo, "Date: " + dateNow, "Date: " + dateNow},
		{"A: 1|Date: " + hourAgo, "", "A: 1"},
	} {
		if got := Merge(header(tt.stored), header(tt.update)); got != header(tt.want) {
			t.Errorf("%q updated by %q = %q, want %q", tt.stored, tt.update, got, tt.want)
		}
	}
}

func TestValidationUsesTheRightFields(t *testing.T) {
	const kept = `ETag: W/"a"|Vary: A|Cache-Control: public|Content-Location: /a|Last-Modified: ` + hourAgo
	for want, got := range map[string]message.Header{
		`If-None-Match: W/"a"|If-Modified-Since: ` + hourAgo: Conditions(header(kept)),
		"":     Conditions(header("Date: " + dateNow)),
		"A: 1": Unconditional(header("If-None-Match: *|If-Modified-Since: x|A: 1|Range: x|If-Range: x")),
		kept:   NotModifiedHeader(header(kept + "|Content-Type: a/b|Content-Encoding: br")),
	} {
		if got != header(want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestOnlyStrongValidatorsResumeABody(t *testing.T) {
	const dates = "Last-Modified: " + hourAgo + "|Date: " + dateNow
	for response, want := range map[string]string{
		`ETag: "a"|` + dates:        `"a"`,
		`ETag: W/"a"|` + dates:      "",
		dates:                       hourAgo,
		"Last-Modified: " + hourAgo: "",
		"Last-Modified: " + dateNow + "|Date: " + dateNow: "",
	} {
		if got := StrongValidator(header(response), now()); got != want {
			t.Errorf("%q: got %q, want %q", response, got, want)
		}
	}
}

func TestA304WithoutAnEntityTagConfirmsOnlyItsOwnDate(t *testing.T) {
	stored := header("Last-Modified: " + hourAgo)
	if !Confirms(stored, stored) || Confirms(header("Last-Modified: "+dateNow), stored) {
		t.Error("Last-Modified should decide")
	}
}
