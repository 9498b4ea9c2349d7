package proxy

import (
	"cmp"
	"encoding/json"
	"net/netip"
	"strings"

	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

const methodPurge = "PURGE"

// servePurge answers the PURGE method, as the plug-ins of content systems send it.
func (n *Node) servePurge(q *query) answer {
	if !n.mayPurge(q) {
		return purgeForbidden.answer()
	}
	rules := n.rulesOfMethod(q)
	if rules == nil {
		return purgeUnclear.answer()
	}
	reply, status := admin.NewPurged(n.broadcast(n.tasks.Context(), rules...))
	body, _ := json.Marshal(reply) // plain strings cannot fail
	header := message.Line("Content-Type", "application/json") + message.Line("Cache-Control", "no-store")
	return answer{Response: message.Response{Status: status, Header: header, Length: int64(len(body)), Bytes: body}}
}

// mayPurge judges by the address that the request first came from. If a proxy has
// passed it on and is not trusted to say where from, that is unknown.
func (n *Node) mayPurge(q *query) bool {
	if q.Header.Has("Origin") || q.Header.Has("Sec-Fetch-Site") {
		return false // a web page sent it
	}
	from := q.client.Address()
	if q.rules.Present.Any(message.Forwarding | message.Via) {
		if !n.trusted.Contains(from) {
			return false
		}
		from, _ = netip.ParseAddr(lastElement(q.Header, "X-Forwarded-For"))
	}
	return n.purgers.Contains(from.Unmap())
}

// rulesOfMethod returns nil for a request whose pattern is more than a prefix.
func (n *Node) rulesOfMethod(q *query) (rules []purge.Rule) {
	soft := q.Header.Get("Soft-Purge") == "1" || q.Header.Get("Fastly-Soft-Purge") == "1"
	for tag := range purge.Tags(q.Header) {
		if len(rules) == n.cfg.MaxTags {
			return nil
		}
		rules = append(rules, purge.Rule{Kind: purge.Tag, Value: strings.Clone(tag), Soft: soft})
	}
	if rules != nil {
		return rules
	}

	p := Purge{URL: q.Scheme + "://" + cmp.Or(q.Host, q.name.Host()) + q.Target, Soft: soft}
	beneath, wild := strings.CutSuffix(p.URL, "/*")
	if message.SameName(q.Header.Get("X-Purge-Method"), "regex") {
		if beneath, wild = strings.CutSuffix(p.URL, "/.*"); !wild || strings.ContainsAny(q.Target[:len(q.Target)-1], `*+?|()[]{}^$\`) {
			return nil
		}
	}
	if wild {
		p.URL, p.Prefix = "", beneath+"/"
	}
	rules, _ = n.rulesOf(p) // none if it is not valid
	return rules
}
