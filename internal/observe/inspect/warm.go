package inspect

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/cairnproxy/cairn/internal/base/printable"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/pipeline"
)

// maxWarmBody bounds a body that the caller wants back, which is a sitemap.
const maxWarmBody = 10 << 20

// Warm implements [admin.Node]. The request takes the way of a client's.
func (i *Inspector) Warm(ctx context.Context, w admin.Warm) (admin.Warmed, error) {
	request, err := pipeline.RequestFor(http.MethodGet, w.URL)
	if err == nil {
		err = pipeline.AddFields(&request, w.Header)
	}
	if err != nil {
		return admin.Warmed{}, err
	}
	r := i.opts.Handler.Serve(&exchange.Request{Request: request, Protocol: "1.1", Client: exchange.Detached(ctx, nil), Began: time.Now()})
	defer r.Close()
	warmed := admin.Warmed{URL: printable.Escape(w.URL), Status: r.Status, Source: r.Source.String(), Reason: r.Reason()}
	switch {
	case w.Body:
		warmed.Body, err = io.ReadAll(io.LimitReader(r.Reader(), maxWarmBody+1))
		warmed.Bytes = int64(len(warmed.Body))
		if warmed.Bytes > maxWarmBody {
			warmed.Body, err = nil, fmt.Errorf("the body is over the limit of %d bytes", maxWarmBody)
		}
	case r.Uncacheable == httpcache.Storable || r.Length != message.UnknownLength && r.Length < maxWarmBody: // any other may never end
		warmed.Bytes, err = io.Copy(io.Discard, r.Reader())
	}
	if err != nil {
		warmed.Error = err.Error()
	}
	warmed.Cached = err == nil && r.Source != exchange.FromProxy && r.Uncacheable == httpcache.Storable
	return warmed, nil
}
