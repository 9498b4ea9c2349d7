package pipeline

import (
	"cmp"
	"encoding/json"
	"errors"
	"strings"

	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/fleet/invalidation"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

const methodPurge = "PURGE"

// purge answers the PURGE method, as the plug-ins of content systems send it.
func (p *Pipeline) purge(q *cache.Query) exchange.Response {
	if !p.mayPurge(q) {
		return exchange.PurgeForbidden.Response()
	}
	unconfirmed, err := p.broadcast(q)
	if err != nil {
		return exchange.PurgeUnclear.Response()
	}
	reply, status := admin.NewPurged(unconfirmed)
	body, _ := json.Marshal(reply) // plain strings cannot fail
	header := message.Line("Content-Type", "application/json") + message.Line("Cache-Control", "no-store")
	return exchange.Response{Response: message.Response{Status: status, Header: header, Length: int64(len(body)), Bytes: body}}
}

func (p *Pipeline) mayPurge(q *cache.Query) bool {
	fromWebPage := q.Header.Has("Origin") || q.Header.Has("Sec-Fetch-Site")
	client, known := p.opts.Routes.ClientAddress(&q.Request, q.Rules.Present)
	return !fromWebPage && known && p.opts.PurgeFrom.Contains(client)
}

var (
	errTooManyTags = errors.New("the purge has too many tags")
	errPattern     = errors.New("the pattern is more than a prefix")
)

// broadcast purges the request's tags or, if it has none, its URL or prefix.
func (p *Pipeline) broadcast(q *cache.Query) (unconfirmed []string, _ error) {
	ctx, soft := p.opts.Tasks.Context(), q.Header.Get("Soft-Purge") == "1" || q.Header.Get("Fastly-Soft-Purge") == "1"
	var rules []purge.Rule
	for tag := range purge.Tags(q.Header) {
		if len(rules) == p.opts.MaxTags {
			return nil, errTooManyTags
		}
		rules = append(rules, purge.Rule{Kind: purge.Tag, Value: strings.Clone(tag), Soft: soft})
	}
	if rules != nil {
		return p.opts.Purger.Broadcast(ctx, rules...), nil
	}

	url := q.Scheme + "://" + cmp.Or(q.Host, q.Name.Host()) + q.Target
	prefix, isPrefix := strings.CutSuffix(url, "/*")
	if message.SameName(q.Header.Get("X-Purge-Method"), "regex") {
		prefix, isPrefix = strings.CutSuffix(url, "/.*")
		if !isPrefix || strings.ContainsAny(q.Target[:len(q.Target)-1], `*+?|()[]{}^$\`) {
			return nil, errPattern
		}
	}
	if isPrefix {
		return p.opts.Purger.Purge(ctx, invalidation.Selector{Prefix: prefix + "/", Soft: soft})
	}
	return p.opts.Purger.Purge(ctx, invalidation.Selector{URL: url, Soft: soft})
}
