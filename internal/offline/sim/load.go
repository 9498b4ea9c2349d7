package sim

import (
	"math"

	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

// Load is the work that one site has done.
type Load struct {
	Site     topology.Site
	Requests int64 // of its own clients
	// Lookups are those requests, and the interests and probes of other sites. Hunts are not counted.
	Lookups int64
	Hits    int64 // lookups that its cache answered
	Origin  int64 // fetches that it made from the origin
}

// HitRatio returns the share of the site's lookups that were hits, or 0 if it had none.
func (l Load) HitRatio() float64 { return float64(l.Hits) / float64(max(l.Lookups, 1)) }

// Loads has one load for each site, by name.
type Loads []Load

// MeanHitRatio is the average cache hit ratio of Lo, Hu and Kshirsagar: the mean of the sites' own
// ratios. A site without lookups has none, and is left out.
func (loads Loads) MeanHitRatio() float64 {
	var sum, sites float64
	for _, l := range loads {
		if l.Lookups > 0 {
			sum, sites = sum+l.HitRatio(), sites+1
		}
	}
	return sum / max(sites, 1)
}

// Imbalance is the load imbalance of Arifuzzaman and others: the standard deviation of the hits
// that the sites serve, over their mean. It is 0 if all serve alike.
func (loads Loads) Imbalance() float64 {
	var total, squares float64
	for _, l := range loads {
		total += float64(l.Hits)
	}
	if total == 0 {
		return 0
	}
	mean := total / float64(len(loads))
	for _, l := range loads {
		deviation := float64(l.Hits) - mean
		squares += deviation * deviation
	}
	return math.Sqrt(squares/float64(len(loads))) / mean
}
