package message

import (
	"net/http"
	"reflect"
	"slices"
	"testing"
)

func TestFieldsAreFoundInAnyCaseAndAcrossLines(t *testing.T) {
	const h Header = "List: a, \"b,\\\",c\" ,,\r\nEmpty:\r\nlIST:\t D:1 \n"
	if got, want := h.Joined("list"), `a, "b,\",c" ,,, D:1`; got != want {
		t.Errorf("Joined = %q, want %q", got, want)
	}
	if got, want := slices.Collect(h.Elements("LIST")), []string{"a", `"b,\",c"`, "D:1"}; !slices.Equal(got, want) {
		t.Errorf("Elements = %q, want %q", got, want)
	}
	if !h.Has("empty") || h.Get("empty") != "" || h.Has("Lis") {
		t.Error("an empty field must be present, and part of a name absent")
	}
	if !h.HasElement("List", "d:1") || h.HasElement("List", "b") {
		t.Error("elements must match in any case, and never within quotes")
	}
}

func TestEditsKeepOtherFieldsInOrder(t *testing.T) {
	const h Header = "A: 1\r\nB: 2\r\na: 3\r\n"
	const hops Header = "Connection: close, b\r\nTE: trailers\r\nKeep-Alive: 1\r\nUpgrade: x\r\n" +
		"Transfer-Encoding: chunked\r\nContent-Length: 1\r\nProxy-Authorization: x\r\nconnection: C\r\nC: 4\r\n"
	for name, tt := range map[string]struct{ got, want Header }{
		"Without":        {h.Without("a"), "B: 2\r\n"},
		"Without absent": {h.Without("c"), h},
		"Only":           {h.Only("A"), "A: 1\r\na: 3\r\n"},
		"Only absent":    {h.Only("c"), ""},
		"Set":            {h.Set("A", "4"), "B: 2\r\nA: 4\r\n"},
		"EndToEnd":       {(h + hops).EndToEnd(), "A: 1\r\na: 3\r\n"},
	} {
		if tt.got != tt.want {
			t.Errorf("%s = %q, want %q", name, tt.got, tt.want)
		}
	}
}

func TestMapsLoseOnlyFieldsThatCannotBeSent(t *testing.T) {
	h := FromMap(http.Header{"B": {"2", "x\r\nEvil: 1", "1"}, "A": {""}, "C D": {"3"}, "E ": {"4"}})
	if want := Header("A: \r\nB: 2\r\nB: x  Evil: 1\r\nB: 1\r\nE: 4\r\n"); h != want {
		t.Errorf("got %q, want %q", h, want)
	}
	back := http.Header{}
	h.AddTo(back)
	if !reflect.DeepEqual(back, http.Header{"A": {""}, "B": {"2", "x  Evil: 1", "1"}, "E": {"4"}}) {
		t.Errorf("came back as %v", back)
	}
}

func TestOnlyWellFormedHeadersAreValid(t *testing.T) {
	for h, want := range map[Header]bool{
		"": true, "A:\r\nB: \xff\r\n": true,
		"A: 1": false, "A: 1\n": false, "A\r\n": false, ": 1\r\n": false, "A : 1\r\n": false,
		"A: 1\r\n 2\r\n": false, "A: 1\rB: 2\r\n": false, "A: \x00\r\n": false, "A: 1\r\n\r\n": false,
	} {
		if h.Valid() != want {
			t.Errorf("%q: Valid = %v", h, !want)
		}
	}
}

func TestScanFindsFieldsOfNoteWithoutAllocating(t *testing.T) {
	for line, want := range map[Header]Present{
		"authorization: x": Authorization, "COOKIE:": Cookie, "Cache-Control: x": CacheControl, "Pragma: x": Pragma,
		"If-None-Match: x": Conditional, "If-Modified-Since: x": Conditional,
		"If-Match: x": Precondition, "If-Unmodified-Since: x": Precondition,
		"Range: x": Range, "Upgrade: x": Upgrade, "Via: x\r\nCookie: x": Via | Cookie,
		"Forwarded: x": Forwarding, "x_real_ip: x": Forwarding, "X_Forwarded-Host: x": Forwarding,
		" more": Folded, "\tmore": Folded, "Cookie : x": Folded, "Cookie\t: x": Folded,
		"X-Forwarded-: x": 0, "X-Real-IPs: x": 0, "x_request_id: x": 0, "Accept: Cookie: x": 0,
	} {
		h := "Host: a\r\n" + line + "\r\n"
		var got Present
		if allocs := testing.AllocsPerRun(5, func() { got = h.Scan() }); got != want || allocs != 0 {
			t.Errorf("%q: got %b with %v allocations, want %b", line, got, allocs, want)
		}
	}
}

func FuzzHeader(f *testing.F) {
	f.Add("A: 1, \"2,\\\"\"\r\ncookie:\t3 \r\nConnection: a\r\n")
	f.Add("a\n :\r\nCookie")
	f.Fuzz(func(t *testing.T, text string) {
		h := Header(text)
		if h.Scan().Any(Cookie) != h.Has("Cookie") {
			t.Error("Scan and Has disagree")
		}
		if h.Without("A").Has("a") || slices.Contains(slices.Collect(h.Elements("A")), "") {
			t.Error("a removed field or an empty element shows")
		}
		if !h.Valid() {
			return
		}
		if out := h.EndToEnd(); !out.Valid() || out.Has("Connection") {
			t.Errorf("EndToEnd = %q", out)
		}
		fields := http.Header{}
		h.AddTo(fields)
		if FromMap(fields).Joined("A") != h.Joined("A") {
			t.Errorf("came back from a map as %q", FromMap(fields))
		}
	})
}
