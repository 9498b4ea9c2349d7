package proxy

import (
	"cmp"
	"slices"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/store"
)

// strays returns the objects in the content store that another node owns, the
// most valuable first.
func (n *Node) strays() []*store.Object {
	type ranked struct {
		object *store.Object
		worth  float64
	}
	var found []ranked
	for o := range n.store.All {
		if owner := n.fleet.Owner(o.Key()); !o.Hot() && owner != "" && owner != n.fleet.Self() {
			found = append(found, ranked{o, n.store.Worth(o)})
		}
	}
	slices.SortFunc(found, func(a, b ranked) int { return cmp.Compare(b.worth, a.worth) })
	strays := make([]*store.Object, len(found))
	for i, r := range found {
		strays[i] = r.object
	}
	return strays
}

// hintStrays tells the owners where the most valuable strays are.
func (n *Node) hintStrays() {
	strays := n.strays()
	keys := make([]uint64, min(len(strays), cooperation.MaxHints))
	for i := range keys {
		keys[i] = strays[i].Key()
	}
	n.fleet.Hint(keys)
}
