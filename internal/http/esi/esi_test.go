package esi

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"strings"
	"testing"
)

func render(body string) string {
	var text strings.Builder
	for _, part := range Parse([]byte(body)).Parts {
		if part.Include != nil {
			fmt.Fprint(&text, *part.Include)
		} else {
			text.WriteString(body[part.Start:part.End])
		}
	}
	return text.String()
}

func TestParse(t *testing.T) {
	for body, want := range map[string]string{
		`a<esi:include src="/x?a=1&amp;b=>" />b`:                             "a{/x?a=1&b=>  false}b",
		"<esi:include\n onerror='continue' alt=\"/y\" src=/x></esi:include>": "{/x /y true}",
		`a<esi:remove><esi:include src="/x"/></esi:remove>b`:                 "ab",
		`a<esi:comment text="x"/>b<!--esi <i>c</i>-->`:                       "ab <i>c</i>",
		`<!--esi <esi:include src="/x"/>-->`:                                 " {/x  false}",
		`<!--esimate 5--><!--><esi:comment/>-->`:                             `<!--esimate 5--><!-->-->`,
		`<!-- plain --><esi`:                                                 `<!-- plain --><esi`,
	} {
		if got := render(body); got != want {
			t.Errorf("%s\n got %s\nwant %s", body, got, want)
		}
	}
}

// The text of a body is kept in order, and its pieces make a gzip stream of that.
func FuzzParse(f *testing.F) {
	f.Add([]byte(`a<esi:include src="/x" alt='y'/><!--esi b<esi:remove>c</esi:remove>--><esi:comment text="`))
	f.Add(bytes.Repeat([]byte("<!--esi <esi:remove>text "), 50))
	var deflaters Deflaters
	f.Fuzz(func(t *testing.T, body []byte) {
		encoder, end := Gzip{Deflaters: &deflaters}, 0
		encoded, text := encoder.Start(), []byte{}
		for i, part := range Parse(body).Parts {
			if part.Include != nil {
				continue
			}
			if part.Start < end || part.End < part.Start {
				t.Fatalf("%d to %d follows %d", part.Start, part.End, end)
			}
			piece := part.Piece(body, i%2 == 0)
			encoded, text, end = append(encoded, encoder.Add(piece)...), append(text, piece.Text...), part.End
		}
		if !bytes.Contains(bytes.ToLower(body), []byte("esi")) && !bytes.Equal(text, body) {
			t.Errorf("a body without markup became %q", text)
		}
		decoder, err := gzip.NewReader(bytes.NewReader(append(encoded, encoder.End()...)))
		if err != nil {
			t.Fatal(err)
		}
		if decoded, err := io.ReadAll(decoder); err != nil || !bytes.Equal(decoded, text) {
			t.Errorf("%q was decoded as %q, %v", text, decoded, err)
		}
	})
}
