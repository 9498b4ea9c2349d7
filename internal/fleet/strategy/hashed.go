package strategy

// hashed sends each request to its object's site on a ring of all sites. Only that one
// keeps a copy, and the object returns through it.
type hashed struct{}

func (hashed) find(v *visit) Data {
	if v.atAsker() {
		owner := v.graph.Owner(v.in.Key)
		v.in.Target = owner
		if data, answered := v.ask(owner, v.in); answered {
			return data
		}
	}
	return v.climb()
}

func (hashed) decide(v *visit, data Data) Decision { return keepIf(v.in.Target == v.self, data) }

// probCH is the scheme of Qin, Yang and Liu. A request goes both to its object's site on
// the ring and toward the origin, and that site keeps a copy by chance.
type probCH struct{ chance }

func (s probCH) find(v *visit) Data {
	owner, next := v.graph.Owner(v.in.Key), v.graph.Uplink(v.self)
	switch {
	case owner == v.self:
		if v.atAsker() {
			s.count(v.in.Key, v.now())
		}
		v.in.Explored = true
	case v.in.Explored:
	case next == "":
		// Left to run on, this leg would reach the origin even when the owner has a copy.
		if data, found := v.probe(owner); found {
			return data
		}
	case v.atAsker() && v.graph.Distance(v.self, owner) < len(v.graph.Sites()):
		if data, answered := v.carrier.Ask(v.leg(owner, probeFor(owner, v.in)), v.leg(next, v.in)); answered {
			return data
		}
	}
	return v.climb()
}

func (s probCH) decide(v *visit, data Data) Decision {
	owner := v.graph.Owner(v.in.Key)
	decision := keepIf(owner == v.self && s.wins(v.Router, v.graph, v.in.Key, v.in.Asker), data)
	if data.Source == v.self && !v.in.Explored {
		decision.OfferTo = owner // the second of the paper's two copies
	}
	return decision
}

// probBP keeps a copy at each site on the path by the same chance.
type probBP struct{ chance }

func (s probBP) find(v *visit) Data {
	if v.atAsker() {
		s.count(v.in.Key, v.now())
	}
	return v.climb()
}

func (s probBP) decide(v *visit, data Data) Decision {
	return keepIf(s.wins(v.Router, v.graph, v.in.Key, v.in.Asker), data)
}
