package urllist

import (
	"bytes"
	"compress/gzip"
	"io"
	"slices"
	"strings"
	"testing"
)

const sitemap = `<?xml version="1.0" encoding="UTF-8"?>
<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9" xmlns:image="urn:image">
  <url><loc> https://example.com/a </loc><image:image><image:loc>https://cdn.example/i.png</image:loc></image:image></url>
  <url><loc><![CDATA[https://example.com/b?c&d]]></loc></url>
</urlset>`

func TestReadsListsAsTheyAreSaved(t *testing.T) {
	const lines = "# pages\nhttps://example.com/a\n\n  https://example.com/b?c&d\n"
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, _ = io.WriteString(packer, sitemap)
	_ = packer.Close()
	utf16 := func(text string) string { return "\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00" }
	for _, text := range []string{
		lines, "\ufeff" + strings.ReplaceAll(lines, "\n", "\r\n"), utf16(lines), "URL\r\n\"https://example.com/a\"\r\n\"https://example.com/b?c&d\"",
		sitemap, packed.String(), utf16(strings.Replace(sitemap, "UTF-8", "UTF-16", 1)),
	} {
		if list, err := Read(strings.NewReader(text)); err != nil || !slices.Equal(list.URLs, []string{"https://example.com/a", "https://example.com/b?c&d"}) {
			t.Errorf("%q: got %q, %v", text, list, err)
		}
	}
}

func TestRefusesWhatIsNoList(t *testing.T) {
	for text, want := range map[string]string{
		"https://example.com/a\n/b":                 "line 2",
		"https://example.com/a\t200":                "more than one column",
		"http://a/1,2024\nhttp://a/2,2025":          "as if it had columns",
		"http://a/1,http://a/2":                     "more than one column",
		"url,hits\nhttps://example.com/a,5":         "line 1",
		"<!doctype html><html><p>Not found":         "neither a urlset",
		sitemap[:200]:                               "unexpected EOF",
		"<urlset><url><loc>/a</loc></url></urlset>": "not a whole URL",
	} {
		if _, err := Read(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(sitemap)
	f.Add("url\n\"https://example.com/ä b\"\n")
	f.Fuzz(func(t *testing.T, text string) {
		list, _ := Read(strings.NewReader(text))
		for _, url := range slices.Concat(list.URLs, list.Sitemaps) {
			if strings.ContainsAny(url, "\r\n\x1b") || !strings.HasPrefix(strings.ToLower(url), "http") {
				t.Errorf("it has %q", url)
			}
		}
	})
}
