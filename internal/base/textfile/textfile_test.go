package textfile

import (
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

func wide(order binary.AppendByteOrder, text string) (raw []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = order.AppendUint16(raw, unit)
	}
	return raw
}

func TestEveryEncodingAndLineEndingReadsAlike(t *testing.T) {
	for _, want := range []string{"", "a", "a é\n\n😀\n"} {
		for _, ending := range []string{"\n", "\r\n", "\r"} {
			for _, mark := range []string{"", "\ufeff"} {
				text := mark + strings.ReplaceAll(want, "\n", ending)
				for _, raw := range [][]byte{[]byte(text), wide(binary.LittleEndian, text), wide(binary.BigEndian, text)} {
					if got, err := Decode(raw); got != want || err != nil {
						t.Errorf("%q = %q, %v; want %q", raw, got, err, want)
					}
				}
			}
		}
	}
}

func TestDamagedTextIsRefusedWithItsLine(t *testing.T) {
	for _, raw := range []string{"a\ncaf\xe9", "\ufeffa\r\n\xe9", "a\n\x00", "a\x00\n\x00b", "a\x00\n\x00\x00\xd8b\x00"} {
		if _, err := Decode([]byte(raw)); !errors.Is(err, errEncoding) || !strings.HasPrefix(err.Error(), "line 2:") {
			t.Errorf("%q: error %v", raw, err)
		}
	}
}

func TestReadStopsAtItsLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if _, err := Read(path, 4); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("missing file: %v", err)
	}
	if err := os.WriteFile(path, []byte("four"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := Read(path, 4); got != "four" || err != nil {
		t.Errorf("at the limit: %q, %v", got, err)
	}
	if _, err := Read(path, 3); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("over the limit: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\ufeffa\r\n"))
	f.Add(wide(binary.BigEndian, "a\r😀"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if text, _ := Decode(raw); !utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00") {
			t.Errorf("decoded as %q", text)
		}
	})
}
