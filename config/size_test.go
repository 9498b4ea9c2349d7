package config

import (
	"strings"
	"testing"
)

func TestSizeUnitsArePowersOf1024(t *testing.T) {
	for text, want := range map[string]Size{
		"0": 0, "4096": 4096, "7B": 7, "1k": 1024, "256MiB": 256 << 20, "256mb": 256 << 20, "256Mi": 256 << 20,
		"\t1.5 GiB\n": 3 << 29, ".5K": 512, "1024T": 1 << 50,
	} {
		var got Size
		if err := got.UnmarshalText([]byte(text)); got != want || err != nil {
			t.Errorf("%q = %d, %v; want %d", text, got, err, want)
		}
	}
}

func TestBadSizesAreExplainedAndChangeNothing(t *testing.T) {
	for want, texts := range map[string][]string{
		"not a size": {"", "MiB", "-1", "+1", "1e3", "0x10", "1_000", "1.2.3", "NaN", "inf", "1PiB", "1 2"},
		"ambiguous":  {"1,5GiB", "1,000"},
		"too large":  {"1025TiB", "99999999999999999999"},
	} {
		for _, text := range texts {
			size := KiB
			if err := size.UnmarshalText([]byte(text)); err == nil || !strings.Contains(err.Error(), want) || size != KiB {
				t.Errorf("%q = %v, %v; want %q", text, size, err, want)
			}
		}
	}
}

func TestSizesPrintInTheLargestExactUnit(t *testing.T) {
	for size, want := range map[Size]string{0: "0", 1025: "1025", KiB: "1KiB", 1536 * MiB: "1536MiB", 2 * TiB: "2TiB"} {
		if size.String() != want {
			t.Errorf("got %v, want %s", size, want)
		}
	}
}

func FuzzSize(f *testing.F) {
	f.Add("1.5 GiB")
	f.Add("4097")
	f.Fuzz(func(t *testing.T, text string) {
		var size, again Size
		if size.UnmarshalText([]byte(text)) != nil {
			return
		}
		written, _ := size.MarshalText()
		if err := again.UnmarshalText(written); err != nil || again != size {
			t.Errorf("%d came back as %d, %v", size, again, err)
		}
	})
}
