package pipeline

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/http/compress"
	"github.com/cairnproxy/cairn/internal/http/esi"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/route/match"
)

// The limits of a page with includes. docs/rules.md states them.
const (
	maxDepth         = 5
	maxIncludes      = 256
	maxParallel      = 16
	maxTemplateSize  = 8 << 20 // of the page as the origin sends it, and of each fragment
	maxAssembledSize = 32 << 20
)

var (
	errMustWait     = errors.New("the fragment is not in memory")
	errTooLarge     = fmt.Errorf("it is over the limit of %d bytes", maxTemplateSize)
	errPageTooLarge = fmt.Errorf("the page is over the limit of %d bytes", maxAssembledSize)
	errNoRoom       = errors.New("pages that are being assembled already fill their share of memory")
	errCoding       = errors.New("its content coding is not known")
	errForeignHost  = errors.New("its host is neither the page's, nor a route's, nor an origin's")
)

// page is one client's request for a response with includes. Each is got as that client would get it
// by itself, through the routes, the rules and the cache.
type page struct {
	pipeline *Pipeline
	// request is the client's, as a GET that asks for no part or coding. Its strings are its own once
	// detach has been called.
	request exchange.Request
	ctx     context.Context // nil until then
	cancel  context.CancelFunc
	fetches *semaphore.Weighted
	running sync.WaitGroup

	// Includes are counted apart when they are looked for in memory, and when they are fetched.
	tried, fetched atomic.Int64
	buffered       atomic.Int64 // bytes read into memory for this page
}

// document is a parsed body.
type document struct {
	*esi.Template
	body         []byte
	shared       bool // see [esi.Part.Piece]
	host, target string
	depth        int
	foreign      bool // it, or one that includes it, has another host than the page
}

// content is a body with its includes in their places.
type content struct {
	pieces []esi.Piece
	size   int
	// digest is a polynomial hash of the documents' digests in page order. So it does not depend on
	// how they were grouped into slots, which varies with what was in memory.
	digest    uint64
	documents int
}

func (c *content) add(other content) error {
	c.pieces, c.size = append(c.pieces, other.pieces...), c.size+other.size
	const odd = 0x9e3779b97f4a7c15
	for range other.documents {
		c.digest *= odd
	}
	c.digest, c.documents = c.digest+other.digest, c.documents+other.documents
	if c.size > maxAssembledSize {
		return errPageTooLarge
	}
	return nil
}

// slot is a run of a document's content, which may still be being fetched.
type slot struct {
	content
	err  error
	done chan struct{} // nil if it was ready at once
}

func (s *slot) wait() {
	if s.done != nil {
		<-s.done // every fetch has its timeouts
	}
}

func (p *Pipeline) newPage(q *cache.Query) *page {
	pg := &page{pipeline: p, request: q.Request}
	r := &pg.request
	r.Method, r.Body, r.Length = http.MethodGet, nil, 0
	r.Header = httpcache.Unconditional(q.Received).Without("Accept-Encoding", "Cache-Control", "Pragma", "Content-Type", "Content-Length", "Expect", "Upgrade")
	return pg
}

// detach copies the request, so that fetches can outlast the call that made the page. The first
// call must come from that call's goroutine.
func (pg *page) detach() {
	if pg.ctx != nil {
		return
	}
	pg.ctx, pg.cancel = context.WithCancel(pg.pipeline.opts.Tasks.Context())
	r := &pg.request
	r.Scheme, r.Header, r.Protocol = strings.Clone(r.Scheme), message.Header(strings.Clone(string(r.Header))), strings.Clone(r.Protocol)
	r.Client, pg.fetches = exchange.DetachedAt(pg.ctx, r.Client.Address()), semaphore.NewWeighted(maxParallel)
}

// close ends the fetches that nobody else waits for.
func (pg *page) close() {
	release := func() {
		if bytes := pg.buffered.Swap(0); bytes > 0 {
			pg.pipeline.pageMemory.Release(bytes)
		}
	}
	if pg.ctx == nil {
		release()
		return
	}
	pg.cancel()
	// A fetch that others share goes on, and its end must not hold up this client's connection.
	pg.pipeline.opts.Tasks.Go(func(context.Context) {
		pg.running.Wait()
		release()
	})
}

// start returns the slots of a document. If mayWait is set, it starts to fetch the fragments that
// are not in memory. If not, it returns errMustWait for the first.
func (pg *page) start(d document, mayWait bool) ([]*slot, error) {
	last := &slot{}
	last.digest, last.documents, last.pieces = d.Digest, 1, make([]esi.Piece, 0, len(d.Parts))
	slots := []*slot{last}
	for _, part := range d.Parts {
		if part.Include == nil {
			last.pieces, last.size = append(last.pieces, part.Piece(d.body, d.shared)), last.size+part.End-part.Start
			continue
		}
		found, err := pg.include(d, part.Include, false)
		switch {
		case err == nil:
			last.err = last.add(found)
		case !errors.Is(err, errMustWait):
			last.err = err
		case !mayWait:
			return nil, err
		default:
			last = &slot{}
			slots = append(slots, pg.fetchLater(d, part.Include), last)
		}
		if last.err != nil {
			break
		}
	}
	return slots, nil
}

func (pg *page) fetchLater(d document, include *esi.Include) *slot {
	pg.detach()
	s := &slot{done: make(chan struct{}), err: exchange.InternalError.Err()}
	d.host, d.target = strings.Clone(d.host), strings.Clone(d.target)
	pg.running.Add(1)
	end := func() {
		close(s.done)
		pg.running.Done()
	}
	if !pg.pipeline.opts.Tasks.Spawn(pg.pipeline.opts.Logger, func(context.Context) {
		defer end()
		s.content, s.err = pg.include(d, include, true)
	}) {
		end()
	}
	return s
}

// join waits for slots, and returns their content in order.
func join(slots []*slot) (all content, _ error) {
	for i, s := range slots {
		s.wait()
		if s.err != nil {
			return content{}, s.err
		}
		if i == 0 {
			all = s.content
		} else if err := all.add(s.content); err != nil {
			return content{}, err
		}
	}
	return all, nil
}

// include returns what takes the place of an include in a document.
func (pg *page) include(in document, include *esi.Include, mayWait bool) (content, error) {
	found, err := pg.fragment(in, include.Src, mayWait)
	if err != nil && !errors.Is(err, errMustWait) && include.Alt != "" {
		found, err = pg.fragment(in, include.Alt, mayWait)
	}
	if err == nil || errors.Is(err, errMustWait) {
		return found, err
	}
	err = fmt.Errorf("the include of %.200q: %w", include.Src, err)
	if include.Continues {
		pg.pipeline.logIncludeFailure(in, err)
		return content{documents: 1}, nil
	}
	return content{}, err
}

func (pg *page) fragment(in document, src string, mayWait bool) (content, error) {
	count := &pg.tried
	if mayWait {
		count = &pg.fetched
	}
	d := document{depth: in.depth + 1}
	var err error
	switch {
	case d.depth > maxDepth:
		err = fmt.Errorf("includes are nested over %d deep", maxDepth)
	case count.Add(1) > maxIncludes:
		err = fmt.Errorf("the page has over %d includes", maxIncludes)
	default:
		d.host, d.target, err = pg.resolve(in, src)
		d.foreign = in.foreign || d.host != in.host
	}
	if err == nil {
		err = pg.get(&d, mayWait)
	}
	if err != nil {
		return content{}, err
	}
	slots, err := pg.start(d, mayWait)
	if err != nil {
		return content{}, err
	}
	return join(slots)
}

// resolve returns the host and target of a src. A host serves only to choose a route, and is never
// dialled. The scheme stays that of the page.
func (pg *page) resolve(in document, src string) (host, target string, _ error) {
	if strings.HasPrefix(src, "/") && !strings.HasPrefix(src, "//") && !strings.ContainsAny(src, " #") && !strings.Contains(src, "/.") {
		return in.host, src, nil
	}
	base, baseErr := url.ParseRequestURI(in.target)
	reference, err := url.Parse(strings.ReplaceAll(src, " ", "%20"))
	switch {
	case src == "":
		return "", "", errors.New("it has no src")
	case baseErr != nil || err != nil || !message.OneOf(reference.Scheme, "", "http", "https") || reference.Opaque != "":
		return "", "", errors.New("it is not an HTTP URL")
	}
	target = base.ResolveReference(reference).RequestURI()
	if reference.Host == "" || match.HostName(reference.Host) == match.HostName(in.host) {
		return in.host, target, nil
	}
	switch isRouted, isOrigin := pg.pipeline.opts.Routes.IsConfigured(reference.Host); {
	case isRouted:
		return reference.Host, target, nil
	case isOrigin: // the origin has written its own address for the page's host
		return in.host, target, nil
	}
	return "", "", errForeignHost
}

// get fills in the body of a document.
func (pg *page) get(d *document, mayWait bool) error {
	p, request := pg.pipeline, pg.request
	request.Host, request.Target, request.SendsFiles = d.host, d.target, false
	if d.foreign {
		request.Header = request.Header.Without("Cookie", "Authorization")
	}
	if mayWait {
		if err := pg.fetches.Acquire(pg.ctx, 1); err != nil {
			return err
		}
		defer pg.fetches.Release(1)
		request.Began = time.Now()
	}
	q := p.begin(&request)
	defer p.recycle(q)
	q.Facts.Fragment = true

	var r exchange.Response
	found := false
	switch a := p.gate.admit(q); {
	case mayWait, a.action == answer, a.action == reject:
		r, found = p.act(q, a), true
	case a.action == get:
		r, found = p.opts.Cache.GetFromMemory(q)
	}
	if !found {
		return errMustWait
	}
	if mayWait {
		p.joinSegments(q, &r)
	}
	defer r.Close()
	if r.Status >= http.StatusMultipleChoices {
		return fmt.Errorf("it has status %d", r.Status)
	}
	if r.Header.Has("Content-Encoding") { // though none was asked for
		if !mayWait {
			return errMustWait
		}
		r = exchange.Response{Response: compress.Decode(r.Response), CacheStatus: r.CacheStatus, Head: r.Head}
	}
	if r.Header.Has("Content-Encoding") {
		return errCoding
	}
	return pg.read(d, &r, q.Route.IsTemplate(r.Header))
}

// read fills in a document from a response. If that is too large, the document has the start of its body.
func (pg *page) read(d *document, r *exchange.Response, parse bool) error {
	if r.Length > maxTemplateSize || (r.Head != nil && r.Head.Segmented > 0) {
		return errTooLarge
	}
	d.body, d.shared = r.Bytes, r.Shareable() || r.Header.HasElement("Vary", "Accept-Encoding")
	for r.Stream != nil {
		if len(d.body) == cap(d.body) {
			more := max(len(d.body), int(r.Length)+1-len(d.body), 4<<10)
			if !pg.pipeline.pageMemory.TryAcquire(int64(more)) {
				return errNoRoom
			}
			pg.buffered.Add(int64(more))
			d.body = append(make([]byte, 0, len(d.body)+more), d.body...)
		}
		n, err := r.Stream.Read(d.body[len(d.body):cap(d.body)])
		d.body = d.body[:len(d.body)+n]
		if len(d.body) > maxTemplateSize {
			return errTooLarge
		}
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return err
		}
	}

	kept := r.Template()
	if kept != nil {
		d.Template = kept.Load()
	}
	if d.Template != nil && d.Searched == parse {
		return nil
	}
	if parse {
		d.Template = esi.Parse(d.body)
	} else {
		d.Template = esi.Plain(d.body)
	}
	if kept != nil {
		kept.Store(d.Template)
	}
	return nil
}
