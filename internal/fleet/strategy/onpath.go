package strategy

import "github.com/cairnproxy/cairn/cooperation"

// position picks the sites on a path that keep a copy, by their hops from the asker and
// from the source. By itself it is a strategy that looks only along the path.
type position func(fromAsker, fromSource int) bool

func positionOf(s cooperation.Strategy) position {
	switch s {
	case cooperation.Middle:
		return func(fromAsker, fromSource int) bool { return fromSource == (fromAsker+fromSource+1)/2 }
	case cooperation.ClientSide:
		return func(fromAsker, _ int) bool { return fromAsker == 0 }
	case cooperation.ServerSide, cooperation.LCD:
		return func(_, fromSource int) bool { return fromSource == 1 }
	default:
		return func(_, _ int) bool { return true }
	}
}

func (position) find(v *visit) Data { return v.climb() }

func (keeps position) decide(v *visit, data Data) Decision {
	return keepIf(keeps(v.in.Hops, data.Hops), data)
}

// neighbourhood is the cooperative caching of Lo, Hu and Kshirsagar: each site on the path
// first probes the neighbours whose summaries have the object.
type neighbourhood struct{ position }

func (neighbourhood) find(v *visit) Data {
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
