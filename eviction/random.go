package eviction

// random evicts any resident with equal chance.
type random[V any] struct{ residents *residents[V] }

func (*random[V]) admit(_, _ *Entry[V]) {}

func (*random[V]) touch(*Entry[V]) {}

func (p *random[V]) victim() *Entry[V] { return p.residents.sample() }

func (*random[V]) forget(*Entry[V], bool) {}

func (*random[V]) worth(*Entry[V]) float64 { return 1 }

func (*random[V]) resize(int64) {}
