package replay

import "github.com/cairnproxy/cairn/eviction"

// index is a cache without bodies around the evictor that a node runs.
type index struct {
	evictor *eviction.Evictor[uint64]
	held    map[uint64]*eviction.Entry[uint64]
}

func newIndex(opts Options) *index {
	held := make(map[uint64]*eviction.Entry[uint64])
	evictor := eviction.New(eviction.Options{
		Budget:    opts.Capacity,
		Policy:    eviction.Policy(opts.Policy),
		Objective: opts.Objective,
		Seed:      opts.Seed,
	}, func(key uint64) { delete(held, key) })
	return &index{evictor: evictor, held: held}
}

func (c *index) request(r Request) (hit bool) {
	if e := c.held[r.Key]; e != nil {
		c.evictor.Touch(e)
		return true
	}
	e := &eviction.Entry[uint64]{Value: r.Key, Key: r.Key, Size: r.Size, Cost: r.Cost}
	c.held[r.Key] = e
	c.evictor.Add(e)
	return false
}
