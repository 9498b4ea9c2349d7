package inspect

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/pipeline"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// localLocation is what one node knows of a resource.
type localLocation struct {
	Copies []admin.Copy `json:"copies"`
	// Large has the copies that are stored in segments, by their index in Copies.
	Large       map[int]largeObject         `json:"large"`
	Uncacheable httpcache.UncacheableReason `json:"refusal"`
}

// Locate implements [admin.Node].
func (i *Inspector) Locate(ctx context.Context, url string) (admin.Location, error) {
	resources, err := i.opts.Purger.Resources(url, purge.URL)
	if err != nil {
		return admin.Location{}, err
	}
	resource := resources[0]
	locations, silent := poll(ctx, i.opts.Cluster, peer.OpLocate, []byte(resource), i.locateHere(resource))

	l := admin.Location{URL: url, Name: resource.String(), Owner: i.opts.Cluster.Fleet().Owner(store.Key(resource)), Silent: silent, Holders: []admin.Copy{}}
	reason := httpcache.Storable
	for _, node := range slices.Sorted(maps.Keys(locations)) {
		for j, held := range locations[node].Copies {
			if large, ok := locations[node].Large[j]; ok {
				held.SegmentsHeld = i.countSegments(ctx, large, held.Segments)
			}
			l.Holders = append(l.Holders, held)
		}
		reason = max(reason, locations[node].Uncacheable)
	}
	l.Cached = slices.ContainsFunc(l.Holders, func(c admin.Copy) bool { return c.SegmentsHeld == nil || *c.SegmentsHeld == c.Segments })
	switch anonymous := i.explain(url); {
	case anonymous.Reason != "": // whatever was stored before a rule came, or for another scheme
		l.Reason, l.Explanation = anonymous.Reason, anonymous.Explanation
		l.Cached = l.Cached && anonymous.Action == "redirect"
	case l.Cached:
	case len(l.Holders) > 0:
		l.Reason = exchange.PartialMiss.String()
		l.Explanation = fmt.Sprintf("%d of its %d segments are held; the others have not been asked for, or have been evicted", *l.Holders[0].SegmentsHeld, l.Holders[0].Segments)
	case reason != httpcache.Storable:
		l.Reason, l.Explanation = reason.String(), reason.Explain()
	default:
		l.Reason, l.Explanation = "absent", "it has not been asked for lately, or has been evicted or purged"
	}
	return l, nil
}

// explain says what this node would do with a plain GET of a valid URL.
func (i *Inspector) explain(url string) pipeline.Explanation {
	request, err := pipeline.RequestFor(http.MethodGet, url)
	if err != nil {
		return pipeline.Explanation{}
	}
	return pipeline.Explain(i.opts.Routes, request, netip.Addr{})
}

// ServeLocate answers [peer.OpLocate].
func (i *Inspector) ServeLocate(payload []byte) ([]byte, error) {
	return json.Marshal(i.locateHere(naming.Name(payload)))
}

func (i *Inspector) locateHere(resource naming.Name) localLocation {
	s, now := localLocation{Large: map[int]largeObject{}, Uncacheable: i.opts.Cache.UncacheableReason(resource)}, i.opts.Now()
	for o := range i.opts.Store.Variants(store.Key(resource)) {
		if o.Name.Resource() != resource || o.LeaseExpired(now) {
			continue
		}
		age := o.Freshness.Age(now) / time.Second
		if o.Segmented > 0 {
			s.Large[len(s.Copies)] = largeObject{[]byte(o.Name), fetch.VersionOf(&o.Head, now)}
		}
		// The values of a variant stay here: they may be somebody's cookie.
		s.Copies = append(s.Copies, admin.Copy{
			Node: i.opts.Cluster.Name(), URL: o.Name.URL(), Hot: o.Hot(), Status: o.Status, Size: o.Length() + o.Segmented, Segments: (o.Segmented + fetch.SegmentSize - 1) / fetch.SegmentSize,
			Age: int64(age), TTL: int64(o.Freshness.Lifetime/time.Second - age),
			Vary: o.Header.Joined("Vary"), Encoding: o.Header.Get("Content-Encoding"),
		})
	}
	return s
}
