package cache

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// LargeObject is one version of a segmented object, as one client may fetch it. It is in memory
// of its own, and is safe for concurrent use.
type LargeObject struct {
	fetch.Version
	manifest Query // copied for each use
}

// NewLargeObject returns the object that a query's manifest stands for. Its fetches wait no
// longer than ctx lasts.
func (c *Cache) NewLargeObject(ctx context.Context, q *Query, manifest *store.Head) *LargeObject {
	version := fetch.VersionOf(manifest, c.opts.Now())
	// The manifest has already met the client's demands on age and encoding, so segments need not.
	req := q.whole()
	req.Header = req.Header.Without("Cache-Control", "Pragma", "Accept-Encoding")
	if q.Rules.OnlyIfCached() {
		req.Header += message.Line("Cache-Control", "only-if-cached")
	}
	if version.Encoding != "" {
		req.Header += message.Line("Accept-Encoding", version.Encoding)
	}
	own := internalQuery(req, exchange.Detached(ctx, nil))
	own.Route, own.Name, own.Key, own.Rules.TTL = q.Route, manifest.Name, q.Key, q.Rules.TTL
	own.Rules.Present = own.Rules.Present&^message.Cookie | q.Rules.Identity()
	return &LargeObject{version, *own}
}

// Resource returns the resource that the object is of.
func (o *LargeObject) Resource() naming.Name { return o.manifest.Name.Resource() }

// Segment returns the segment that holds a byte of the object.
func (o *LargeObject) Segment(offset int64) fetch.Segment {
	return fetch.Segment{Version: o.Version, Index: offset / fetch.SegmentSize}
}

// GetSegment is [Cache.Get] for a segment.
func (c *Cache) GetSegment(o *LargeObject, s fetch.Segment) exchange.Response {
	q := o.manifest
	q.selectSegment(&s)
	return c.Get(&q)
}

// Request returns how the origin is asked for the object.
func (o *LargeObject) Request() *fetch.Request {
	q := &o.manifest
	return &fetch.Request{Route: q.Route, Upstream: q.upstream, Name: q.Name, Rules: q.Rules}
}

// StorableRequest is [LargeObject.Request] with the current purge generation, which segments need
// in order to be stored. The fetch must begin after this call.
func (c *Cache) StorableRequest(o *LargeObject) *fetch.Request {
	r := o.Request()
	r.PurgeGeneration = c.opts.Purges.Generation()
	return r
}

// KeepSegment stores a segment that was read from a [fetch.Fetcher.Download], with like as its head
// but for the name. If another node owns it, it is handed off later.
func (c *Cache) KeepSegment(o *LargeObject, s fetch.Segment, like *store.Head, body []byte) {
	head := *like
	head.Name = s.Name(o.manifest.Name)
	c.keep(&head, body, storePlan{as: asOwned, name: head.Name})
}

// IsCurrent reports whether the manifest that a request gets now is still of this version.
func (c *Cache) IsCurrent(o *LargeObject) bool {
	q := o.manifest
	manifest := c.Get(&q)
	defer manifest.Close()
	return manifest.Head != nil && fetch.VersionOf(manifest.Head, c.opts.Now()) == o.Version
}

// SiteHolds reports whether each of the segments is stored here or at its owner. Summaries would
// say so without a round trip, but a second or two late.
func (c *Cache) SiteHolds(ctx context.Context, o *LargeObject, segments []fetch.Segment) bool {
	fleet, keysByOwner := c.opts.Cluster.Fleet(), map[string]wire.Writer{}
	for _, s := range segments {
		key := store.KeyOf(s.Name(o.manifest.Name))
		if c.opts.Store.Has(key) {
			continue
		}
		owner := fleet.Owner(key)
		if owner == fleet.Self() || owner == "" {
			return false
		}
		keys := keysByOwner[owner]
		keys.Fixed(key)
		keysByOwner[owner] = keys
	}

	ctx, cancel := context.WithTimeout(ctx, cluster.ProbeTimeout)
	defer cancel()
	return errors.Join(tasks.FanOut(slices.Collect(maps.Keys(keysByOwner)), func(owner string) error {
		member, _ := fleet.Member(owner)
		_, err := c.opts.Cluster.Call(ctx, member, peer.OpHolds, peer.Message{Payload: keysByOwner[owner]})
		return err
	})...) == nil
}
