package roster

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

const (
	// A naming is kept for long after its last use, since a rollback or an absent member would
	// bring its objects back.
	namingLifetime = RecordLifetime
	namingRenewal  = time.Hour
	maxNamings     = 32
)

// usage is when some node last said that it names objects in a certain way.
type usage struct {
	version uint64
	at      time.Time
}

// UseNaming records that this node names objects in a way, which the roster does not interpret.
// It must be called again from time to time.
func (r *Roster) UseNaming(naming string) {
	r.change(func(now time.Time) {
		if was, known := r.namings[naming]; !known || now.Sub(was.at) > namingRenewal {
			r.namings[naming] = usage{was.version + 1, now}
		}
	})
}

func (r *Roster) latestNamings() []string {
	return slices.SortedFunc(maps.Keys(r.namings), func(a, b string) int {
		return cmp.Or(r.namings[b].at.Compare(r.namings[a].at), cmp.Compare(a, b))
	})
}

func (r *Roster) expireNamings(now time.Time) {
	for i, naming := range r.latestNamings() {
		if i >= maxNamings || now.Sub(r.namings[naming].at) > namingLifetime {
			delete(r.namings, naming)
		}
	}
}
