package route

import (
	"cmp"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/textfile"
	"github.com/cairnproxy/cairn/internal/http/message"
)

const maxPageSize = 1 << 20

// page is a body that a rule gives.
type page struct {
	contentType string
	body        []byte
}

func readPage(path string) (*page, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	body, err := io.ReadAll(io.LimitReader(file, maxPageSize+1))
	if err == nil && len(body) > maxPageSize {
		err = fmt.Errorf("%s is over the limit of %d bytes", path, maxPageSize)
	}
	// Text is sent as UTF-8, however it was saved. What cannot be read as that is left for the browser to judge.
	contentType := cmp.Or(mime.TypeByExtension(filepath.Ext(path)), http.DetectContentType(body))
	if mediaType, _, _ := strings.Cut(contentType, ";"); strings.HasPrefix(mediaType, "text/") || strings.HasSuffix(mediaType, "json") {
		contentType = mediaType
		if text, err := textfile.Decode(body); err == nil && utf8.ValidString(text) {
			body, contentType = []byte(text), mediaType+"; charset=utf-8"
		}
	}
	return &page{contentType, body}, err
}

func (r *rule) readPages() error {
	r.response = page{"text/plain; charset=utf-8", []byte(r.Respond.Body)}
	if r.Respond.File != "" {
		read, err := readPage(r.Respond.File)
		if err != nil {
			return &config.Error{Key: r.place + ".respond.file", Where: "the configuration", Err: err}
		}
		r.response = *read
	}
	for _, path := range r.ErrorPages {
		read, err := readPage(path)
		if err != nil {
			return &config.Error{Key: r.place + ".error-pages", Where: "the configuration", Err: err}
		}
		r.errorPages = with(r.errorPages, path, read)
	}
	return nil
}

// latest returns the last of the rules that have matched for which has reports true, or nil.
func (r *Route) latest(has func(*rule) bool) *rule {
	for _, rule := range slices.Backward(r.rules) {
		if has(rule) {
			return rule
		}
	}
	return nil
}

// Answers reports whether a rule answers in place of the origin.
func (r *Route) Answers() bool {
	return r.effect.Redirect.To != "" || r.effect.Respond != config.Respond{}
}

// Answer returns the redirect or the fixed response that the rules give. Answers must be true.
func (r *Route) Answer(req *message.Request, client netip.Addr) message.Response {
	if redirect := r.effect.Redirect; redirect.To != "" {
		location := expand(redirect.To, req, client)
		if strings.HasPrefix(location, "/") { // a browser would take what follows a second slash for a host
			location = "/" + strings.TrimLeft(location, `/\`)
		}
		return message.Response{Status: cmp.Or(redirect.Status, http.StatusFound), Header: message.Line("Location", location)}
	}
	p := r.latest(func(rule *rule) bool { return rule.Respond != config.Respond{} }).response
	return message.Response{
		Status: cmp.Or(r.effect.Respond.Status, http.StatusOK), Header: message.Line("Content-Type", p.contentType), Length: int64(len(p.body)), Bytes: p.body,
	}
}

// ApplyErrorPage gives one of Cairn's own errors the page that a rule has for it, if any.
func (r *Route) ApplyErrorPage(response *message.Response) {
	path, found := byStatus(r.effect.ErrorPages, response.Status)
	if !found {
		return
	}
	p := r.latest(func(rule *rule) bool { return rule.errorPages[path] != nil }).errorPages[path]
	response.Header, response.Length, response.Bytes = response.Header.Set("Content-Type", p.contentType), int64(len(p.body)), p.body
}
