package httpcache

import (
	"testing"
	"time"
)

func TestDatesAreReadInThreeFormsAndNoOthers(t *testing.T) {
	const example = "1994-11-06 08:49:37"
	for text, want := range map[string]string{
		"Sun, 06 Nov 1994 08:49:37 GMT":     example,
		"Sunday, 06-Nov-94 08:49:37 GMT":    example,
		"Sun Nov  6 08:49:37 1994":          example,
		"Sun Nov 06 08:49:37 1994":          example,
		"mON, 06 nOV 1994 08:49:37 gmt":     example,
		"Wednesday, 01-Jan-76 00:00:00 GMT": "2076-01-01 00:00:00",
		"Saturday, 01-Jan-77 00:00:00 GMT":  "1977-01-01 00:00:00",

		"": "", "0": "",
		"Sun, 06 Nov 1994 08:49:37 UTC":   "",
		"Sun, 06 Nov 1994 08:49:37 +0000": "",
		"Sun, 06 Nov 94 08:49:37 GMT":     "",
		"Sun 06 Nov 1994 08:49:37 GMT":    "",
		"Sun,  06 Nov 1994 08:49:37 GMT":  "",
		"Sun, 06 Nov 1994 8:49:37 GMT":    "",
		"Sun, 06 Nov 1994 08:49:37.5 GMT": "",
		"Sun, 31 Nov 1994 08:49:37 GMT":   "",
		"Sun Nov 6 08:49:37 1994":         "",
	} {
		if got, ok := parseDate(text, now()); ok != (want != "") || (ok && got.Format(time.DateTime) != want) {
			t.Errorf("%q = %v, %v; want %q", text, got, ok, want)
		}
	}
}

func FuzzDate(f *testing.F) {
	for _, text := range []string{dateNow, "Sunday, 06-Nov-94 08:49:37 gmt", "Sun Nov 06 08:49:37 1994"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if date, ok := parseDate(text, now()); ok {
			if again, ok := parseDate(date.Format(imfFixdate), now()); !ok || !again.Equal(date) {
				t.Errorf("%v came back as %v", date, again)
			}
		}
	})
}
