package strategy

import "github.com/cairnproxy/cairn/cooperation"

// position picks the sites on a path that keep a copy, by their hops from the asker and by how
// the object has come to them. By itself it is a strategy that looks only along the path.
type position func(fromAsker int, data Data) bool

func positionOf(s cooperation.Strategy) position {
	switch s {
	case cooperation.Middle:
		return func(fromAsker int, data Data) bool { return data.Hops == (fromAsker+data.Hops+1)/2 }
	case cooperation.ClientSide:
		return func(fromAsker int, _ Data) bool { return fromAsker == 0 }
	case cooperation.ServerSide:
		// The copy stays beside the origin. Under LCD, each hit makes another one site further down.
		return func(_ int, data Data) bool { return data.FromOrigin && data.Hops == 1 }
	case cooperation.LCD:
		return func(_ int, data Data) bool { return data.Hops == 1 }
	default:
		return func(int, Data) bool { return true }
	}
}

func (position) find(v *visit) Data { return v.climb() }

func (keeps position) decide(v *visit, data Data) Decision {
	return keepIf(keeps(v.in.Hops, data), data)
}

// neighbourhood is the cooperative caching of Lo, Hu and Kshirsagar: each site on the path
// first probes the neighbours whose summaries have the object.
type neighbourhood struct{ position }

func (neighbourhood) find(v *visit) Data {
	if v.hostsOrigin() {
		return v.climb()
	}
	next := v.graph.Uplink(v.self)
	for _, site := range v.graph.Neighbours(v.self) {
		// The next site is about to be asked, and the last has just missed.
		if site != next && site != v.in.From && v.scout.MayHold(site) {
			if data, found := v.probe(site); found {
				return data
			}
		}
	}
	return v.climb()
}
