package pipeline

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/http/compress"
	"github.com/cairnproxy/cairn/internal/http/esi"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

const (
	// maxWholeWait is how long a page waits for its fragments, in order to be sent with a length and
	// an ETag, or to fail with a status. After that it is streamed.
	maxWholeWait = 50 * time.Millisecond
	// maxWholeSize is the largest page that is copied into one body.
	maxWholeSize = 1 << 20
)

// isPage reports whether a response is likely to have includes, and is not merely text.
func isPage(h message.Header) bool { return esi.IsAskedFor(h) || esi.IsHTML(h) }

// joinSegments gives a response that is stored in segments its whole body, if that is small enough to parse.
func (p *Pipeline) joinSegments(q *cache.Query, r *exchange.Response) {
	if r.Head != nil && r.Head.Segmented > 0 && r.Head.Segmented <= maxTemplateSize {
		p.assemble(q, r).begin(r)
		r.Head, r.Verbatim = nil, false
	}
}

// processIncludes replaces a response that has includes by the page that they make. Unless mayWait is
// set, it reports false if that needs anything that is not in memory.
func (p *Pipeline) processIncludes(q *cache.Query, r *exchange.Response, mayWait bool) (done bool) {
	pg, d := p.newPage(q), document{host: q.Host, target: q.Target}
	asked := esi.IsAskedFor(r.Header)
	if r.Header.Has("Content-Encoding") && !asked {
		return true
	}
	if q.Method == http.MethodHead && r.Head == nil && r.Stream == nil && r.Bytes == nil {
		r.Header, r.Length = pageHeader(r.Header), message.UnknownLength
		return true
	}

	err := pg.read(&d, r, true)
	if err == nil && r.Header.Has("Content-Encoding") {
		err = errCoding
	}
	if !asked && (errors.Is(err, errTooLarge) || errors.Is(err, errNoRoom)) && !bytes.Contains(d.body, []byte("<esi:")) {
		if esi.IsHTML(r.Header) {
			p.logIncludeFailure(d, fmt.Errorf("it is sent as it is: %w", err))
		}
		if rest := r.Response; rest.Stream != nil { // it is most likely a download
			r.SetBody(message.Response{Length: r.Length, Stream: message.Excerpt(io.MultiReader(bytes.NewReader(d.body), rest.Stream), func() {
				rest.Close()
				pg.close()
			})})
		}
		return true
	}
	var slots []*slot
	if err == nil {
		r.Close()
		slots, err = pg.start(d, mayWait)
	}
	if errors.Is(err, errMustWait) {
		return false
	}

	encodes := p.gzipFor(q, r)
	if err == nil && !areReady(slots) {
		d.host, d.target = strings.Clone(d.host), strings.Clone(d.target)
		describePage(r, d, encodes)
		r.SetBody(message.Response{Length: message.UnknownLength, Stream: newPageBody(pg, d, slots, encodes)})
		return true
	}
	var whole content
	if err == nil {
		whole, err = join(slots)
	}
	if err != nil {
		pg.close()
		p.logIncludeFailure(d, err)
		r.Close()
		*r = exchange.IncludeFailed.Response()
		return true
	}
	if whole.size > maxWholeSize && !mayWait {
		return false
	}
	sendWhole(pg, r, d, whole, encodes)
	return true
}

func sendWhole(pg *page, r *exchange.Response, d document, whole content, encodes *esi.Gzip) {
	describePage(r, d, encodes)
	if d.HasMarkup && r.Status == http.StatusOK {
		tag := strconv.AppendUint([]byte(`"esi-`), whole.digest, 36)
		if encodes != nil {
			tag = append(tag, "-gzip"...)
		}
		r.Header += message.Line("ETag", string(append(tag, '"')))
	}
	body := newPageBody(pg, d, []*slot{{content: whole}}, encodes)
	switch {
	case encodes == nil && len(whole.pieces) == 1:
		r.SetBody(message.Response{Length: int64(whole.size), Bytes: whole.pieces[0].Text})
	case whole.size <= maxWholeSize:
		text := body.all()
		r.SetBody(message.Response{Length: int64(len(text)), Bytes: text})
	case encodes == nil:
		r.SetBody(message.Response{Length: int64(whole.size), Stream: body})
		return
	default:
		r.SetBody(message.Response{Length: message.UnknownLength, Stream: body})
		return
	}
	pg.close()
}

// areReady waits a moment for slots, and reports whether they are all done, or one has failed.
func areReady(slots []*slot) bool {
	if len(slots) == 1 {
		return true
	}
	patience := time.NewTimer(maxWholeWait)
	defer patience.Stop()
	for _, s := range slots {
		if s.done != nil {
			select {
			case <-s.done:
			case <-patience.C:
				return false
			}
		}
		if s.err != nil {
			break
		}
	}
	return true
}

// gzipFor returns the encoder for a page, or nil if it is sent plain. A page is compressed if the
// route compresses or the origin would have, and the client accepts gzip. It adds to r's Vary.
func (p *Pipeline) gzipFor(q *cache.Query, r *exchange.Response) *esi.Gzip {
	if !r.Header.HasElement("Vary", "Accept-Encoding") {
		if !q.Route.Compress {
			return nil
		}
		r.Header += message.Line("Vary", "Accept-Encoding")
	}
	if q.Rules.Present.Any(message.Range) || !httpcache.Accepts(q.Received, string(compress.Gzip)) || r.Header.HasElement("Cache-Control", "no-transform") {
		return nil
	}
	return &esi.Gzip{Deflaters: &p.deflaters}
}

// describePage makes the header of a response that of the page.
func describePage(r *exchange.Response, d document, encodes *esi.Gzip) {
	if d.HasMarkup {
		// The client's conditions and range are about the page, which the origin has not seen.
		r.Header, r.Verbatim = pageHeader(r.Header), false
	} else {
		r.Header = r.Header.Without("Surrogate-Control")
	}
	if encodes != nil {
		r.Header = compress.Gzip.Header(r.Header)
	}
}

// pageHeader returns a template's header without its validators and lifetimes, which do not cover
// the fragments. The page is marked private, because any fragment may be personal or short-lived,
// and the header may be sent before that is known.
func pageHeader(h message.Header) message.Header {
	control := message.Header("Cache-Control: private, no-cache\r\n")
	if h.HasElement("Cache-Control", "no-store") {
		control = "Cache-Control: private, no-store\r\n"
	}
	return h.Without("Cache-Control", "ETag", "Last-Modified", "Surrogate-Control", "Expires", "Accept-Ranges",
		"CDN-Cache-Control", "X-Accel-Expires", "Content-MD5", "Content-Digest", "Repr-Digest", "Trailer") + control
}

func (p *Pipeline) logIncludeFailure(d document, err error) {
	p.opts.Counters.IncludeFailures.Inc()
	p.includeLog.Do(func() {
		p.opts.Logger.Warn("a page could not be assembled in full", "host", d.host, "target", d.target, "cause", err)
	})
}

// pageBody yields the slots of a page in order, each as soon as it is done.
type pageBody struct {
	page     *page
	document document
	slots    []*slot
	gzip     *esi.Gzip // nil for no coding

	ready net.Buffers
	size  int
	ended bool
}

func newPageBody(pg *page, d document, slots []*slot, encodes *esi.Gzip) *pageBody {
	b := &pageBody{page: pg, document: d, slots: slots, gzip: encodes}
	if encodes != nil {
		b.ready = append(b.ready, encodes.Start())
	}
	return b
}

func (b *pageBody) Read(p []byte) (int, error) {
	for len(b.ready) == 0 {
		if err := b.advance(); err != nil {
			return 0, err
		}
	}
	n, _ := b.ready.Read(p) // its only error says that it is empty now
	return n, nil
}

// advance makes the next slot ready, or the end.
func (b *pageBody) advance() error {
	if len(b.slots) == 0 {
		if b.ended || b.gzip == nil {
			return io.EOF
		}
		b.ready, b.ended = append(b.ready, b.gzip.End()), true
		return nil
	}
	s := b.slots[0]
	s.wait()
	err := s.err
	if b.size+s.size > maxAssembledSize {
		err = errPageTooLarge
	}
	if err != nil {
		b.page.pipeline.logIncludeFailure(b.document, err)
		return err
	}
	b.slots, b.size, b.ready = b.slots[1:], b.size+s.size, slices.Grow(b.ready, len(s.pieces)+1)
	for _, piece := range s.pieces {
		if b.gzip != nil {
			piece.Text = b.gzip.Add(piece)
		}
		b.ready = append(b.ready, piece.Text)
	}
	return nil
}

// all returns the whole of a body whose slots are done and good.
func (b *pageBody) all() []byte {
	for b.advance() == nil {
	}
	return bytes.Join(b.ready, nil)
}

func (*pageBody) Trailer() message.Header { return "" }

func (b *pageBody) Close() error {
	b.page.close()
	return nil
}
