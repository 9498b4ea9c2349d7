package proxy

import (
	"slices"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	routing "github.com/cairnproxy/cairn/internal/route"
)

// routes is all of a node's routes. It is immutable, and a reload replaces it.
type routes struct {
	all   []*route
	table *routing.Table[*route]
}

func (n *Node) newRoutes(cfg *config.Config) (*routes, error) {
	rs := &routes{table: routing.NewTable[*route]()}
	list := slices.Clone(cfg.Routes)
	if cfg.Origin != "" {
		list = append(list, config.Route{Origins: []string{cfg.Origin}})
	}
	for i, rules := range list {
		opts := origin.Options{Relay: relay{n}}
		if i == len(cfg.Routes) {
			opts.Local, opts.Transport = n.local, n.transport
		}
		r, err := n.newRoute(rules, cfg, opts)
		if err != nil {
			rs.close()
			return nil, err
		}
		rs.all = append(rs.all, r)
		rs.table.Add(rules.Host, rules.Path, r)
	}
	return rs, nil
}

func (rs *routes) close() {
	for _, r := range rs.all {
		r.origins.Close()
	}
}

// match returns the route of a request, or nil. See [routing.Table.Match].
func (rs *routes) match(scratch []byte, host, target string) (_ *route, ambiguous bool) {
	if only := rs.all[0]; len(rs.all) == 1 && only.rules.Host == "" && only.rules.Path == "" {
		return only, false
	}
	return rs.table.Match(scratch, host, target)
}

// originsAt returns the origins of the route for just that host and path, or nil. rs may be nil.
func (rs *routes) originsAt(host, path string) *origin.Pool {
	if rs == nil {
		return nil
	}
	if r := rs.find(func(r *route) bool { return r.rules.Host == host && r.rules.Path == path }); r != nil {
		return r.origins
	}
	return nil
}

func (rs *routes) find(wanted func(*route) bool) *route {
	if i := slices.IndexFunc(rs.all, wanted); i >= 0 {
		return rs.all[i]
	}
	return nil
}
