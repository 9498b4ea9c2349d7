package httpcache

import (
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/internal/http/message"
)

const (
	sec     = time.Second
	dateNow = "Thu, 01 Jan 2026 12:00:00 GMT"
	hourAgo = "Thu, 01 Jan 2026 11:00:00 GMT"
	inHour  = "Thu, 01 Jan 2026 13:00:00 GMT"
	cc      = "Cache-Control: "
	cdn     = "CDN-Cache-Control: "
)

func now() time.Time { return time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC) }

// header makes a header of lines that are separated by bars.
func header(lines string) message.Header {
	if lines == "" {
		return ""
	}
	return message.Header(strings.ReplaceAll(lines, "|", "\r\n") + "\r\n")
}

func judge(request string, status int, response string) (Freshness, UncacheableReason) {
	req := ParseRequest(header(request))
	return CheckCacheable(&req, status, header(response), Timing{now(), now()})
}

func stored(t *testing.T, response string) *Freshness {
	t.Helper()
	f, reason := judge("", 200, response+`|ETag: "a"`)
	if reason != Storable {
		t.Fatalf("%s is refused: %v", response, reason)
	}
	return &f
}

func TestLifetimeComesFromTheMostSpecificSource(t *testing.T) {
	for response, want := range map[string]time.Duration{
		cc + "max-age=60":                            60 * sec,
		cc + `MAX-AGE="060"`:                         60 * sec,
		cc + "max-age=60, s-maxage=90":               90 * sec,
		cc + "max-age=60|" + cc + "max-age=5":        5 * sec,
		cc + `x="max-age=5, private", max-age=60`:    60 * sec,
		cc + "max-age=99999999999999999999":          1 << 31 * sec,
		cc + "max-age=-1":                            0,
		cc + "max-age=1.5|Expires: " + inHour:        0,
		cc + "max-age=60, no-cache":                  0,
		cc + `max-age=60, no-cache="A, B"`:           0,
		cc + "max-age=60|Expires: " + inHour:         60 * sec,
		cc + "max-age=60|Pragma: no-cache":           60 * sec,
		"Expires: " + inHour:                         time.Hour,
		"Expires: " + inHour + "|Date: " + hourAgo:   2 * time.Hour,
		"Expires: " + inHour + "|Date: soon":         time.Hour,
		"Expires: " + inHour + "|Expires: " + inHour: 0,
		"Expires: " + hourAgo:                        0,
		"Expires: Fri, 31 Dec 9999 23:59:59 GMT":     1 << 31 * sec,
		"Expires: 0|Last-Modified: " + hourAgo:       0,

		"Last-Modified: " + hourAgo:                    6 * time.Minute,
		"Last-Modified: " + inHour:                     0,
		"Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT": 24 * time.Hour,

		cdn + "max-age=9|" + cc + "no-store":            9 * sec,
		cdn + "max-age=9, no-store=?0, x=(1 2)":         9 * sec,
		cdn + "max-age=999999999999999":                 1 << 31 * sec,
		cdn + "public|Expires: " + inHour:               0,
		cdn + "no-cache|" + cc + "max-age=60":           0,
		cdn + "|" + cc + "max-age=60":                   60 * sec,
		cdn + `max-age="9"|` + cc + "max-age=60":        60 * sec,
		cdn + "max-age=-9|" + cc + "max-age=60":         60 * sec,
		cdn + "max-age=9, &|" + cc + "max-age=60":       60 * sec,
		cdn + "max-age=9, public=0|" + cc + "max-age=1": sec,
	} {
		if got := stored(t, response).Lifetime; got != want {
			t.Errorf("%s: lifetime %v, want %v", response, got, want)
		}
	}
}

func TestAgeIsTheLargerOfApparentAndCorrected(t *testing.T) {
	const delay = 2 * sec
	for response, want := range map[string]time.Duration{
		"Date: " + dateNow:             delay,
		"Date: " + inHour:              delay,
		"Age: 30|Date: " + hourAgo:     time.Hour,
		"Age: 7200|Date: " + hourAgo:   2*time.Hour + delay,
		"Age: 30, 90|Age: 60":          30*sec + delay,
		"Age: -30":                     delay,
		"Age: old":                     delay,
		"Age: 99999999999999999999999": 1<<31*sec + delay,
	} {
		received := now().Add(sec / 2)
		f, _ := CheckCacheable(&Request{}, 200, header(cc+"max-age=60|"+response), Timing{received.Add(-delay), received})
		if got := f.Age(received.Add(10 * sec)); got != want+10*sec {
			t.Errorf("%s: age %v, want %v", response, got, want+10*sec)
		}
	}
}

func TestFreshnessEndsAtTheLifetime(t *testing.T) {
	f := stored(t, cc+"max-age=60")
	if !f.Fresh(now().Add(60*sec-1)) || f.Fresh(now().Add(60*sec)) || f.Age(now().Add(-sec)) != 0 {
		t.Errorf("%+v must be fresh for exactly a minute, and never of negative age", f)
	}
}

func TestEachRefusalToStoreHasItsReason(t *testing.T) {
	const fresh, auth, cookie, modified = cc + "max-age=60", "Authorization: x", "Cookie: x", "Last-Modified: " + hourAgo
	for _, tt := range []struct {
		request  string
		status   int
		response string
		want     UncacheableReason
	}{
		{"", 200, fresh + ", No-Store", NoStore},
		{"", 200, fresh + "|" + cdn + "no-store", NoStore},
		{"", 200, fresh + ", no-store, must-understand", Storable},
		{"", 599, fresh + ", no-store, must-understand", NoStore},
		{"", 599, fresh + ", must-understand", Status},
		{"", 599, fresh, Storable},
		{"", 200, fresh + ", public, private", Private},
		{"", 200, fresh + `, private="A"`, Private},
		{"", 200, fresh + `, x="y, private`, Private},
		{"", 200, fresh + "|" + cdn + `private="A"`, Private},
		{auth, 200, fresh, Authorization},
		{auth, 200, fresh + ", proxy-revalidate", Authorization},
		{auth, 200, fresh + ", public", Storable},
		{auth, 200, fresh + ", must-revalidate", Storable},
		{auth, 200, cc + "s-maxage=60", Storable},
		{auth, 200, cc + "public|" + modified, Authorization},
		{cookie, 200, modified, Cookie},
		{cookie, 200, fresh, Storable},
		{"", 200, fresh + "|Set-Cookie: a", SetCookie},
		{"", 200, fresh + ", must-revalidate|Set-Cookie2: a", SetCookie},
		{"", 200, fresh + ", public|Set-Cookie: a", Storable},
		{"", 200, cc + "s-maxage=60|Set-Cookie: a", Storable},
		{"", 200, fresh + "|Vary: A|Vary: , *", VaryStar},
		{"", 200, fresh + "|Vary: Origin Cookie", VaryStar},
		{"", 200, fresh + `|Vary: "Cookie"`, VaryStar},
		{"", 200, fresh + "|Vary:", Storable},
		{"", 200, fresh + "|Content-Type: Text/Event-Stream ; charset=utf-8", EventStream},
		{"", 200, fresh + "|Trailer: A", Trailers},
		{"", 200, "", NoLifetime},
		{"", 200, fresh + ", no-cache", NoLifetime},
		{"", 200, cc + "max-age=0, stale-if-error=9", Storable},
		{"", 200, cc + "max-age=0, stale-while-revalidate=9", Storable},
		{"", 103, fresh, Status},
		{"", 206, fresh, Status},
		{"", 304, fresh, Status},
		{"", 429, fresh, Status},
		{"", 302, fresh, Storable},
		{"", 302, modified, Status},
		{"", 302, cc + "public|" + modified, Storable},
		{"", 404, modified, Storable},
		{"", 501, modified, Storable},
		{"", 503, modified, OriginError},
	} {
		if _, got := judge(tt.request, tt.status, tt.response); got != tt.want {
			t.Errorf("%q answered by %d %q: %v, want %v", tt.request, tt.status, tt.response, got, tt.want)
		}
	}
}

func TestIdentifiedClientsGetOnlyWhatWasMeantForThem(t *testing.T) {
	for response, want := range map[string][3]bool{
		"Last-Modified: " + hourAgo: {true, false, false},
		cc + "max-age=0":            {true, false, false},
		cc + "max-age=60":           {true, true, false},
		cc + "max-age=60, public":   {true, true, true},
		cc + "s-maxage=60":          {true, true, true},
	} {
		for i, request := range []string{"", "Cookie: x", "Authorization: x"} {
			if r := ParseRequest(header(request)); r.Admits(stored(t, response)) != want[i] {
				t.Errorf("%q admitted to %q: %v", request, response, !want[i])
			}
		}
	}
}

func TestCookiesAndAgeAreNotStored(t *testing.T) {
	h := header("set-cookie: a|A: 1|Age: 2|Set-Cookie2: b")
	if shared, personal := Split(h); shared != header("A: 1") || personal != header("set-cookie: a|Set-Cookie2: b") {
		t.Errorf("shared %q, cookies %q", shared, personal)
	}
}

func TestReasonsHaveDistinctTokens(t *testing.T) {
	seen := map[string]bool{"": true}
	for r := range reasonCount + 1 {
		if seen[r.String()] {
			t.Errorf("reason %d has the token %q", r, r)
		}
		seen[r.String()] = true
	}
}

func FuzzCheckCacheable(f *testing.F) {
	f.Add(`max-age="5", stale-if-error=9`, "", "3", inHour)
	f.Add("public", `s-maxage=9, a=@1, b=%"c", d=(:YQ==: 1.5);e`, "9999999999", "0")
	f.Fuzz(func(t *testing.T, control, targeted, age, expires string) {
		response := cc + control + "|" + cdn + targeted + "|Age: " + age + "|Expires: " + expires
		got, _ := judge("", 200, response)
		for _, d := range []time.Duration{got.Lifetime, got.IfError, got.WhileRevalidate} {
			if d < 0 || d > maxDelta || got.Born.After(now()) {
				t.Errorf("out of range: %+v", got)
			}
		}
		if _, reason := judge("", 200, cc+control+", private"); reason == Storable && message.Line("A", control).Valid() &&
			!strings.Contains(control, "|") {
			t.Errorf("%q hides a private that follows it", control)
		}
	})
}

// FuzzSurrogateFields demands that neither field ever shares what is private.
func FuzzSurrogateFields(f *testing.F) {
	f.Add(`content="ESI/1.0", max-age=30+60;cairn`, "@1900000000")
	f.Fuzz(func(t *testing.T, surrogate, accel string) {
		h := message.Line("Surrogate-Control", surrogate) + message.Line("X-Accel-Expires", accel)
		if !h.Valid() || strings.Count(string(h), "\n") != 2 {
			return
		}
		at := Timing{time.Unix(1_800_000_000, 0), time.Unix(1_800_000_000, 0)}
		if _, reason := CheckCacheable(&Request{}, 200, h+"Cache-Control: private\r\n", at); reason == Storable {
			t.Errorf("%q is shared", h)
		}
		if got, reason := CheckCacheable(&Request{}, 200, h, at); reason == Storable && (got.Lifetime < 0 || got.Audience == Everyone) {
			t.Errorf("%q gives %+v", h, got)
		}
	})
}
