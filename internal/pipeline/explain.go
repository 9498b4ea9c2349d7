package pipeline

import (
	"context"
	"fmt"
	"math"
	"net/netip"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/parse"
	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/fetch"
	"github.com/cairnproxy/cairn/internal/fleet/invalidation"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/route"
	"github.com/cairnproxy/cairn/naming"
)

// Explanation is what a node would do with a request.
type Explanation struct {
	Route string `json:"route"`
	// Rules are where those that match are written.
	Rules []string `json:"rules"`
	// Action is cache, pass, purge, redirect, respond or reject.
	Action string `json:"action"`
	// Reason is a token for why it is not cached, and Explanation the same in words.
	Reason      string `json:"reason,omitempty"`
	Explanation string `json:"explanation,omitempty"`
	Name        string `json:"name,omitempty"`
	// Origin is what the origin would be sent, and Response what Cairn would answer by itself.
	Origin   *OriginRequest `json:"origin,omitempty"`
	Response *OwnResponse   `json:"response,omitempty"`

	// Settings are those of the route with its rules over them.
	Settings config.Rule `json:"-"`
}

// OriginRequest is a request as an origin is sent it.
type OriginRequest struct {
	Address string   `json:"address"`
	Method  string   `json:"method"`
	Target  string   `json:"target"`
	Header  []string `json:"header"`
}

// OwnResponse is one that needs no origin.
type OwnResponse struct {
	Status int      `json:"status"`
	Header []string `json:"header"`
}

// RequestFor returns the request that a browser would make for a URL, with no fields.
func RequestFor(method, url string) (message.Request, error) {
	name, err := naming.FromURL(invalidation.Escape(strings.TrimSpace(url)))
	scheme, _, _ := strings.Cut(name.URL(), ":")
	host, target := message.SplitAbsolute(name.URL())
	return message.Request{Method: method, Scheme: scheme, Host: host, Target: target}, err
}

// AddFields adds lines such as "Accept: text/html" to a request.
func AddFields(request *message.Request, lines []string) error {
	for _, line := range lines {
		name, value, found := strings.Cut(line, ":")
		value = strings.TrimSpace(value)
		switch {
		case !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value):
			return fmt.Errorf("--header: %q is not of the form 'Name: value'", line)
		case message.SameName(name, "Host"):
			request.Host = value
		default:
			request.Header += message.Line(name, value)
		}
	}
	return nil
}

// Explain says what would be done with a request from a client at an address. It sends nothing.
func Explain(routes *route.Table, request message.Request, client netip.Addr) Explanation {
	q := new(cache.Query)
	q.Reset(&exchange.Request{Request: request, Protocol: "1.1", Client: exchange.DetachedAt(context.Background(), netip.AddrPortFrom(client, 0))})
	a := gate{routes, math.MaxInt, math.MaxInt}.admit(q)

	e := Explanation{Rules: []string{}}
	if q.Route != nil {
		e.Route, e.Rules, e.Settings = q.Route.VersionedID, append(e.Rules, q.Route.Matched()...), q.Route.Settings
	}
	switch a.action {
	case purging:
		e.Action = "purge"
	case reject:
		e.Action, e.Reason, e.Explanation = "reject", a.rejected.Token(), a.rejected.Err().Error()
		e.Response = &OwnResponse{Status: a.rejected.Response().Status, Header: []string{}}
	case answer:
		r := q.Route.Answer(&q.Request.Request, q.Facts.Client)
		e.Action, e.Explanation = "respond", "a rule answers it in place of the origin"
		if r.Header.Has("Location") {
			e.Action = "redirect"
		}
		e.Reason, e.Response = e.Action+"-rule", &OwnResponse{r.Status, linesOf(q.Route.ResponseEdits(r.Status, &q.Request.Request, q.Facts.Client).Apply(r.Header), &e.Settings)}
	case redirect:
		r := redirectTo(a.location)
		e.Action, e.Reason, e.Explanation = "redirect", "acme", "plain HTTP for a host of acme.hosts is sent to HTTPS"
		e.Response = &OwnResponse{r.Status, linesOf(r.Header, &e.Settings)}
	case pass:
		e.Action, e.Reason, e.Explanation = "pass", a.bypass.String(), a.bypass.Explain()
		e.Origin = originRequest(q, *q.Upstream(false), &e.Settings)
	case get:
		e.Action, e.Name = "cache", q.Name.String()
		e.Origin = originRequest(q, fetch.Whole(q.Upstream(true)), &e.Settings)
	}
	return e
}

func originRequest(q *cache.Query, upstream message.Request, settings *config.Rule) *OriginRequest {
	sent := q.Route.Outgoing(upstream)
	return &OriginRequest{q.Route.Addresses[0].String(), sent.Method, sent.Target, linesOf(message.Line("Host", sent.Host)+sent.Header, settings)}
}

// linesOf masks the values that the settings give, if they look secret.
func linesOf(h message.Header, settings *config.Rule) (lines []string) {
	for name, value := range h.All() {
		if _, isSet := settings.RequestHeaders.Set[name]; isSet && parse.LooksSecret(name) {
			value = "********"
		}
		lines = append(lines, name+": "+value)
	}
	return lines
}
