package proxy

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// sighting is what one node knows of a resource.
type sighting struct {
	Copies  []admin.Copy     `json:"copies"`
	Refusal httpcache.Reason `json:"refusal"`
}

func (n adminView) Locate(ctx context.Context, url string) (admin.Location, error) {
	resources, err := n.resourcesOf(url, purge.URL)
	if err != nil {
		return admin.Location{}, err
	}
	resource := resources[0]
	sightings, silent := poll(ctx, n.Node, peer.OpLocate, []byte(resource), n.sight(resource))

	l := admin.Location{URL: url, Name: resource.String(), Owner: n.fleet.Owner(store.Key(resource)), Silent: silent, Holders: []admin.Copy{}}
	refusal := httpcache.Storable
	for _, node := range slices.Sorted(maps.Keys(sightings)) {
		l.Holders = append(l.Holders, sightings[node].Copies...)
		refusal = max(refusal, sightings[node].Refusal)
	}
	switch l.Cached = len(l.Holders) > 0; {
	case l.Cached:
	case refusal != httpcache.Storable:
		l.Reason, l.Explanation = refusal.String(), refusal.Explain()
	default:
		l.Reason, l.Explanation = "absent", "it has not been asked for lately, or has been evicted or purged"
	}
	return l, nil
}

func (n *Node) sight(resource naming.Name) (s sighting) {
	now := n.now()
	for o := range n.store.Variants(store.Key(resource)) {
		if o.Name.Resource() != resource || o.Lapsed(now) {
			continue
		}
		age := o.Freshness.Age(now) / time.Second
		// The values of a variant stay here: they may be somebody's cookie.
		s.Copies = append(s.Copies, admin.Copy{
			Node: n.Name(), URL: o.Name.URL(), Hot: o.Hot(), Status: o.Status, Size: o.Length() + o.Segmented, Segments: (o.Segmented + segmentSize - 1) / segmentSize,
			Age: int64(age), TTL: int64(o.Freshness.Lifetime/time.Second - age),
			Vary: o.Header.Joined("Vary"), Encoding: o.Header.Get("Content-Encoding"),
		})
	}
	var suffixes []naming.Name
	for _, r := range n.routes.Load().all {
		suffixes = append(suffixes, r.plainSuffix, r.secureSuffix)
	}
	for _, suffix := range suffixes {
		for _, identity := range []message.Present{0, message.Cookie, message.Authorization, message.Cookie | message.Authorization} {
			if s.Refusal == httpcache.Storable {
				s.Refusal = n.marks.Get(markOf(resource+suffix, identity), now).reason
			}
		}
	}
	return s
}
