package strategy

// nearest goes to the nearest copy that the summaries know of. The asking site values its
// own copy by the square of the way to that other one, and the evictor weighs this against
// what would have to go. So popular objects spread out, and neighbours hold different things.
type nearest struct {
	penalty int
	shield  bool
}

// maxProbes allows for one summary that is false or out of date.
const maxProbes = 2

func (s nearest) find(v *visit) Data {
	if !v.atAsker() {
		return v.climb()
	}
	limit, probes := v.graph.ToOrigin(v.self)+s.penalty, 0
	for _, site := range v.graph.Around(v.self) {
		if v.graph.Distance(v.self, site) > limit || probes == maxProbes {
			break
		}
		if v.scout.MayHold(site) {
			if data, found := v.probe(site); found {
				return data
			}
			probes++
		}
	}
	return v.climb()
}

func (s nearest) decide(v *visit, data Data) Decision {
	distance := float32(data.Hops)
	if data.FromOrigin {
		distance += float32(s.penalty)
	}
	distance /= float32(1 + s.penalty)
	return Decision{Keep: v.atAsker() || (s.shield && data.Source == v.self), Cost: distance * distance}
}
