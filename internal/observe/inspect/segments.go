package inspect

import (
	"context"
	"encoding/json"
	"maps"
	"slices"

	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// largeObject has what is needed to name the segments of a large object. It is the payload of
// [peer.OpSegments].
type largeObject struct {
	Name    []byte        `json:"name"`
	Version fetch.Version `json:"version"`
}

// ServeSegments answers [peer.OpSegments].
func (i *Inspector) ServeSegments(payload []byte) ([]byte, error) {
	var o largeObject
	if err := json.Unmarshal(payload, &o); err != nil {
		return nil, err
	}
	return json.Marshal(i.segmentsHere(o))
}

// segmentsHere returns the indexes of the object's segments that this node has.
func (i *Inspector) segmentsHere(o largeObject) (held []int64) {
	const most = 1 << 20 // a tebibyte
	for s := (fetch.Segment{Version: o.Version}); s.Index < most && s.Span().Start < o.Version.Size; s.Index++ {
		if i.opts.Store.Has(store.KeyOf(s.Name(naming.Name(o.Name)))) {
			held = append(held, s.Index)
		}
	}
	return held
}

// countSegments returns how many of the object's segments the fleet has. It returns nil if some are
// missing and a peer has not answered.
func (i *Inspector) countSegments(ctx context.Context, o largeObject, segments int64) *int64 {
	question, _ := json.Marshal(o) // plain values cannot fail
	answers, silent := poll(ctx, i.opts.Cluster, peer.OpSegments, question, i.segmentsHere(o))
	held := slices.Concat(slices.Collect(maps.Values(answers))...)
	slices.Sort(held)
	count := int64(len(slices.Compact(held)))
	if silent != nil && count < segments {
		return nil
	}
	return &count
}
