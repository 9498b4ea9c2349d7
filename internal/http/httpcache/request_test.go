package httpcache

import (
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/internal/http/message"
)

func TestEachBypassHasItsReason(t *testing.T) {
	for _, tt := range []struct {
		method, fields string
		body           message.Body
		want           UncacheableReason
	}{
		{"GET", cc + "no-cache|Range: bytes=0-|If-None-Match: *", nil, Storable},
		{"HEAD", "", nil, Storable},
		{"get", "", nil, Method},
		{"POST", "", nil, Method},
		{"GET", "", message.Excerpt(strings.NewReader("x"), nil), RequestBody},
		{"GET", cc + "no-store", nil, RequestNoStore},
		{"GET", "If-Match: *", nil, Precondition},
		{"GET", "If-Unmodified-Since: " + dateNow, nil, Precondition},
		{"GET", "Connection: close, Upgrade|Upgrade: websocket", nil, Upgrade},
		{"GET", "Upgrade: websocket", nil, Storable},
		{"GET", "Connection: upgrade|Upgrade: h2c", nil, Storable},
	} {
		r := ParseRequest(header(tt.fields))
		if got := r.Bypass(&message.Request{Method: tt.method, Header: header(tt.fields), Body: tt.body}); got != tt.want {
			t.Errorf("%s %q: %v, want %v", tt.method, tt.fields, got, tt.want)
		}
	}
}

func TestUseHeedsBothClientAndOrigin(t *testing.T) {
	const plain, window = "max-age=60", "max-age=60, stale-while-revalidate=30"
	for _, tt := range []struct {
		request, response string
		age               time.Duration
		want              Use
	}{
		{"", plain, 59, Serve},
		{"", plain, 60, Validate},
		{cc + "no-cache", plain, 0, Validate},
		{"Pragma: no-cache", plain, 0, Validate},
		{"Pragma: no-cache|" + cc + "x", plain, 0, Serve},
		{cc + "max-age=0", plain, 0, Validate},
		{cc + "max-age=10", plain, 10, Serve},
		{cc + "max-age=10", plain, 11, Validate},
		{cc + "min-fresh=10", plain, 50, Serve},
		{cc + "min-fresh=10", plain, 51, Validate},
		{cc + "max-stale=10", plain, 70, Serve},
		{cc + "max-stale=10", plain, 71, Validate},
		{cc + "max-stale", plain, 1e6, Serve},
		{cc + "max-stale, max-age=65", plain, 70, Validate},
		{cc + "max-stale", plain + ", must-revalidate", 61, Validate},
		{cc + "max-stale", plain + ", proxy-revalidate", 61, Validate},
		{cc + "max-stale", plain + ", no-cache", 1, Validate},
		{cc + "max-stale", "s-maxage=60", 61, Validate},
		{"", window, 59, Serve},
		{"", window, 89, ServeAndRefresh},
		{"", window, 90, Validate},
		{"", window + ", s-maxage=60", 70, ServeAndRefresh},
		{"", window + ", must-revalidate", 70, Validate},
		{cc + "max-age=100", window, 70, Validate},
		{cc + "max-stale=10", window, 70, ServeAndRefresh},
		{cc + "max-stale=10", window, 71, Validate},
	} {
		r := ParseRequest(header(tt.request))
		if got := r.Use(stored(t, cc+tt.response), now().Add(tt.age*sec)); got != tt.want {
			t.Errorf("%q of %q at age %d: use %d, want %d", tt.request, tt.response, tt.age, got, tt.want)
		}
	}
}

func TestStaleResponsesStandInForErrorsOnlyWithLeave(t *testing.T) {
	const plain, window = "max-age=60", "max-age=60, stale-if-error=30"
	for _, tt := range []struct {
		request, response string
		age, grace        time.Duration
		want              bool
	}{
		{"", plain, 61, 0, false},
		{"", plain, 69, 10, true},
		{"", plain, 70, 10, false},
		{"", window, 89, 0, true},
		{"", window, 90, 0, false},
		{"", window + ", s-maxage=60", 89, 0, true},
		{"", "s-maxage=60", 61, 10, false},
		{"", window + ", must-revalidate", 61, 10, false},
		{"", window + ", no-cache", 0, 10, false},
		{"stale-if-error=30", plain, 89, 0, true},
		{"stale-if-error=30", plain + ", proxy-revalidate", 61, 0, false},
		{"no-cache", window, 1, 10, false},
		{"no-cache, stale-if-error=30", plain, 61, 0, true},
	} {
		r := ParseRequest(header(cc + tt.request))
		if got := r.UseOnError(stored(t, cc+tt.response), now().Add(tt.age*sec), tt.grace*sec); got != tt.want {
			t.Errorf("%q of %q at age %d with grace %d: %v", tt.request, tt.response, tt.age, tt.grace, got)
		}
	}
}

func TestErrorsAreThoseOfRFC5861(t *testing.T) {
	for status, want := range map[int]bool{404: false, 500: true, 501: false, 502: true, 503: true, 504: true, 505: false} {
		if IsError(status) != want {
			t.Errorf("IsError(%d) = %v", status, !want)
		}
	}
}

func TestUnknownMethodsAreUnsafe(t *testing.T) {
	for method, want := range map[string]bool{"GET": true, "OPTIONS": true, "POST": false, "DELETE": false, "M-SEARCH": false, "get": false} {
		if IsSafe(method) != want {
			t.Errorf("IsSafe(%s) = %v", method, !want)
		}
	}
}

func TestDecidingOnAHitAllocatesNothing(t *testing.T) {
	h := header(cc + "max-age=30, only-if-cached|Accept-Encoding: br;q=0.5, gzip|Accept-Language: en|Cookie: a")
	f, v := stored(t, cc+"max-age=60"), VariantOf(h, header("Vary: Accept-Language|Content-Encoding: gzip"))
	var hit bool
	allocs := testing.AllocsPerRun(10, func() {
		r := ParseRequest(h)
		hit = r.OnlyIfCached() && r.Admits(f) && v.Matches(h) && r.Use(f, now()) == Serve
	})
	if !hit || allocs != 0 {
		t.Errorf("hit %v, with %v allocations", hit, allocs)
	}
}
