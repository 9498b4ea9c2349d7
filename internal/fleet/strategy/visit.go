package strategy

import (
	"slices"

	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

// maxAvoided is how many sites may fail an interest before the site that has it asks the origin directly.
const maxAvoided = 4

// visit is an interest at a site, and the moves that all strategies have in common.
type visit struct {
	*Router
	graph   *topology.Graph
	scout   Scout
	carrier Carrier // nil for a hunt
	in      Interest
}

func (v *visit) atAsker() bool { return v.in.From == "" }

// hostsOrigin reports whether the origin is in this very site, as it is only in a simulation.
func (v *visit) hostsOrigin() bool { return v.graph.ToOrigin(v.self) == 0 }

// mayGoOn applies the hop limit, which ends the circles that messages run while sites
// disagree about the graph. The longest honest way is out to a site and back to the origin.
func (v *visit) mayGoOn(hops int) bool { return hops < 2*len(v.graph.Sites()) }

func (v *visit) leg(to Site, in Interest) Leg[Interest] {
	hops := v.graph.Distance(v.self, to)
	in.From, in.Hops = v.self, in.Hops+hops
	return Leg[Interest]{to, hops, in}
}

// ask sends an interest straight to a site.
func (v *visit) ask(to Site, in Interest) (Data, bool) {
	if to == "" || to == v.self || !v.mayGoOn(in.Hops) || v.graph.Distance(v.self, to) == topology.Unreachable || slices.Contains(in.Avoid, to) {
		return Data{}, false
	}
	return v.carrier.Ask(v.leg(to, in))
}

func probeFor(target Site, in Interest) Interest {
	in.Probe, in.Target = true, target
	return in
}

// probe asks a site for its stored copy.
func (v *visit) probe(site Site) (Data, bool) { return v.ask(site, probeFor(site, v.in)) }

// approach takes a probe one hop toward its target. Any site on the way may answer it.
func (v *visit) approach(probe Interest) (Data, bool) {
	return v.ask(v.graph.Toward(v.self, probe.Target), probe)
}

// climb sends the interest one hop toward the origin, and around any site that fails.
func (v *visit) climb() Data {
	in := v.in
	in.Target = ""
	for len(in.Avoid) <= maxAvoided && v.mayGoOn(in.Hops) {
		next := v.graph.Without(in.Avoid).Uplink(v.self)
		if next == "" {
			break
		}
		if data, answered := v.ask(next, in); answered {
			return data
		}
		in.Avoid = append(slices.Clip(in.Avoid), next)
	}
	v.carrier.Origin()
	return Data{Source: v.self, FromOrigin: true, Hops: v.graph.OriginHops()}
}

// keepIf is the decision of a strategy whose copies are worth the hops that they came.
func keepIf(keep bool, data Data) Decision { return Decision{Keep: keep, Cost: float32(data.Hops)} }
