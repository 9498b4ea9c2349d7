package cooperation

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// routeTable is the cache-route table: it remembers where a copy was last said
// to be. Entries time out, and the least recently used makes way.
type routeTable struct {
	lifetime time.Duration

	mu     sync.Mutex
	routes *simplelru.LRU[uint64, cacheRoute]
}

type cacheRoute struct {
	holder  string
	expires time.Time
}

func newRouteTable(size int, lifetime time.Duration) *routeTable {
	routes, _ := simplelru.NewLRU[uint64, cacheRoute](max(size, 1), nil) // fails only for a size below 1
	return &routeTable{lifetime: lifetime, routes: routes}
}

func (t *routeTable) learn(key uint64, holder string, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.routes.Add(key, cacheRoute{holder, now.Add(t.lifetime)})
}

func (t *routeTable) holder(key uint64, now time.Time) (string, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	route, ok := t.routes.Get(key)
	if ok && !now.Before(route.expires) {
		t.routes.Remove(key)
		return "", false
	}
	return route.holder, ok
}

// forget drops the route to key if it leads to holder.
func (t *routeTable) forget(key uint64, holder string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if route, ok := t.routes.Peek(key); ok && route.holder == holder {
		t.routes.Remove(key)
	}
}
