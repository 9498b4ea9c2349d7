package pipeline

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/fleet/invalidation"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/http/purgereq"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

// purge answers the methods that the plug-ins of content systems send.
func (p *Pipeline) purge(q *cache.Query) exchange.Response {
	if !p.mayPurge(q) {
		return exchange.PurgeForbidden.Response()
	}
	selection, err := purgereq.Parse(&q.Request.Request, p.opts.Tagger)
	var unconfirmed []string
	var held *bool
	if err == nil && selection.URL != "" {
		resources, _ := p.opts.Purger.Resources(siteOf(q)+selection.URL, purge.URL) // broadcast reports the same error
		held = p.opts.Cache.IsHeld(p.opts.Tasks.Context(), resources)
	}
	if err == nil {
		unconfirmed, err = p.broadcast(q, selection)
	}
	if err != nil {
		return exchange.PurgeUnclear.Explained(err)
	}
	reply, status := admin.NewPurged(unconfirmed)
	body, _ := json.Marshal(reply) // plain strings cannot fail
	header := message.Line("Content-Type", "application/json") + message.Line("Cache-Control", "no-store")
	if held != nil {
		header += message.Line("Cairn-Held", strconv.FormatBool(*held))
	}
	return exchange.Response{Response: message.Response{Status: status, Header: header, Length: int64(len(body)), Bytes: body}}
}

func siteOf(q *cache.Query) string { return q.Scheme + "://" + cmp.Or(q.Host, "localhost") }

func (p *Pipeline) mayPurge(q *cache.Query) bool {
	fromWebPage := q.Header.Has("Origin") || q.Header.Has("Sec-Fetch-Site")
	client, known := p.opts.Routes.ClientAddress(&q.Request, q.Rules.Present)
	return !fromWebPage && known && p.opts.PurgeFrom.Contains(client)
}

func (p *Pipeline) broadcast(q *cache.Query, s purgereq.Selection) (unconfirmed []string, _ error) {
	ctx, purger := p.opts.Tasks.Context(), p.opts.Purger
	switch site := siteOf(q); {
	case s.URL != "":
		return purger.Purge(ctx, invalidation.Selector{URL: site + s.URL, Soft: s.Soft})
	case s.Prefix != "":
		return purger.Purge(ctx, invalidation.Selector{Prefix: site + s.Prefix, Soft: s.Soft})
	case s.All:
		return purger.Purge(ctx, invalidation.Selector{All: true, Soft: s.Soft})
	}

	var rules []purge.Rule
	for i, tag := range slices.Concat(s.Tags, s.SoftTags) {
		rules = append(rules, purge.Rule{Kind: purge.Tag, Value: strings.Clone(tag), Soft: s.Soft || i >= len(s.Tags)})
	}
	if s.Hosts == nil {
		s.Hosts = []string{""}
	}
	if len(s.Hosts)*len(s.Paths) > p.opts.MaxTags {
		return nil, errors.New("it has more hosts and paths together than max-tags")
	}
	for _, host := range s.Hosts {
		for _, path := range s.Paths {
			rules = append(rules, purger.PathRules(q.Scheme, host, path.Start, path.Exact, s.Soft)...)
		}
	}
	return purger.Broadcast(ctx, rules...), nil
}
