// Package urllist reads lists of URLs: text with one on each line, and sitemaps.
package urllist

import (
	"bytes"
	"compress/gzip"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/cairnproxy/cairn/internal/base/textfile"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

// maxSize is the limit of a list, once it is unpacked. A sitemap may have 50 MiB.
const maxSize = 64 << 20

// List is what one file holds.
type List struct {
	URLs     []string
	Sitemaps []string // that an index of sitemaps names
}

// Read reads a list of URLs or a sitemap, plain or compressed with gzip.
func Read(from io.Reader) (List, error) {
	raw, err := readWithinLimit(from)
	if err == nil && bytes.HasPrefix(raw, []byte{0x1f, 0x8b}) {
		raw, err = unpack(raw)
	}
	if err != nil {
		return List{}, err
	}
	text, err := textfile.Decode(raw)
	switch {
	case err != nil:
		return List{}, err
	case strings.HasPrefix(strings.TrimSpace(text), "<"):
		return readSitemap(text)
	}
	return readLines(text)
}

func unpack(packed []byte) ([]byte, error) {
	from, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return nil, err
	}
	return readWithinLimit(from)
}

func readWithinLimit(from io.Reader) ([]byte, error) {
	raw, err := io.ReadAll(io.LimitReader(from, maxSize+1))
	if len(raw) > maxSize {
		return nil, fmt.Errorf("it is over the limit of %d MiB", maxSize>>20)
	}
	return raw, err
}

// readLines reads a URL from each line. It also accepts a column that a spreadsheet has saved, with a
// heading and quotes.
func readLines(text string) (list List, _ error) {
	separated := 0
	for i, line := range strings.Split(text, "\n") {
		url := strings.TrimSpace(line)
		quoted := len(url) > 1 && url[0] == '"' && url[len(url)-1] == '"'
		if quoted {
			url = url[1 : len(url)-1]
		}
		switch {
		case url == "" || url[0] == '#':
		case list.URLs == nil && message.OneOf(url, "url", "urls", "address", "loc"):
		case strings.ContainsAny(url, "\t\"") || strings.Contains(url, " http") || (!quoted && hasSecondURL(url)):
			return List{}, fmt.Errorf("line %d: it has more than one column; give one URL a line", i+1)
		case !isURL(url):
			return List{}, fmt.Errorf("line %d: %.80q is not a whole URL such as https://example.com/a", i+1, url)
		default:
			list.URLs = append(list.URLs, url)
		}
		if !quoted && isURL(url) && strings.ContainsAny(url, ",;") {
			separated++
		}
	}
	// One URL may have a comma, but not all of them.
	if separated > 1 && separated == len(list.URLs) {
		return List{}, errors.New("every line has a comma or a semicolon, as if it had columns; give one URL a line, in double quotes if that is part of it")
	}
	return list, nil
}

func hasSecondURL(line string) bool {
	path, _, _ := strings.Cut(line, "?")
	return strings.Contains(path, ",http") || strings.Contains(path, ";http")
}

func isURL(text string) bool {
	_, err := naming.FromURL(strings.Map(func(r rune) rune {
		if r == ' ' || r > '~' { // which a browser would escape
			return '_'
		}
		return r
	}, text))
	return err == nil
}

func readSitemap(text string) (List, error) {
	var sitemap struct {
		XMLName  xml.Name
		URLs     []string `xml:"url>loc"`
		Sitemaps []string `xml:"sitemap>loc"`
	}
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	err := decoder.Decode(&sitemap)
	if root := sitemap.XMLName.Local; root != "urlset" && root != "sitemapindex" {
		return List{}, errors.New("it is markup, but neither a urlset nor a sitemapindex")
	}
	if err != nil {
		return List{}, err
	}
	for _, urls := range [][]string{sitemap.URLs, sitemap.Sitemaps} {
		for i, url := range urls {
			urls[i] = strings.TrimSpace(url)
			if !isURL(urls[i]) {
				return List{}, fmt.Errorf("the location %.80q is not a whole URL", urls[i])
			}
		}
	}
	return List{sitemap.URLs, sitemap.Sitemaps}, nil
}
