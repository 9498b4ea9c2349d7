package rebalance

import (
	"time"

	"github.com/cairnproxy/cairn/internal/base/recent"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// refusalLifetime is how long a refusal is remembered. It is short, because the owner's settings may
// be reloaded at any time.
const refusalLifetime = 30 * time.Second

// refusals remembers which objects their owners will not take: those of a route that an owner
// lacks, and those above its size limit. Its answer does not say which, so it is taken to refuse every
// object of that route that is no smaller. It is safe for concurrent use.
type refusals struct {
	smallest *recent.Table[refusal, int64]
	now      func() time.Time
}

type refusal struct {
	owner string
	route string
}

func newRefusals(now func() time.Time) refusals {
	const size = 1024
	return refusals{recent.New[refusal, int64](size, refusalLifetime), now}
}

func refusalOf(owner string, o *store.Object) refusal {
	r := refusal{owner: owner}
	for kind, value := range o.Name.Components() {
		if kind == naming.Route {
			r.route = value
		}
	}
	return r
}

// note records that an owner has refused o. It stores the size plus one, since zero stands for no refusal.
func (r refusals) note(owner string, o *store.Object) {
	r.smallest.Set(refusalOf(owner, o), o.Length()+1, r.now())
}

func (r refusals) covers(owner string, o *store.Object) bool {
	size := r.smallest.Get(refusalOf(owner, o), r.now())
	return size > 0 && o.Length() >= size-1
}
