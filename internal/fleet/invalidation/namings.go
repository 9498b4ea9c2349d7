package invalidation

import (
	"slices"

	"github.com/cairnproxy/cairn/internal/route"
)

// parsedNamings are the namings of the roster, and of this node's routes, at one moment.
type parsedNamings struct {
	own    *route.Naming
	roster []string
	all    route.Namings
}

// namings returns every way in which the fleet names objects or lately has, this node's first.
func (k *rosterKeeper) namings() route.Namings {
	own, known := k.opts.Routes.Naming(), k.View().Namings
	if parsed := k.parsed.Load(); parsed != nil && parsed.own == own && slices.Equal(parsed.roster, known) {
		return parsed.all
	}
	all := route.Namings{own}
	for _, text := range known {
		if text == own.String() {
			continue
		}
		if naming, err := route.ParseNaming(text); err == nil {
			all = append(all, naming)
		}
	}
	k.parsed.Store(&parsedNamings{own, known, all})
	return all
}
