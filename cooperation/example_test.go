package cooperation_test

import (
	"fmt"

	"github.com/cairnproxy/cairn/cooperation"
)

func ExampleRing() {
	shares := cooperation.NewRing(map[string]float64{"small": 1, "large": 4, "sidecar": 0}).Shares()
	fmt.Printf("%.1f %.1f %.1f\n", shares["small"], shares["large"], shares["sidecar"])
	// Output: 0.2 0.8 0.0
}

func ExampleSummary() {
	summary := cooperation.NewSummary()
	summary.Add(1)
	summary.Add(2)
	summary.Remove(1)
	fmt.Println(summary.MayHold(1), summary.MayHold(2))
	// Output: false true
}

// Without a gossip address a node is a fleet of one, and owns every key.
func ExampleFleet() {
	fleet, err := cooperation.New(cooperation.Config{Name: "edge-1", Weight: 1})
	if err != nil {
		fmt.Println(err)
		return
	}
	defer fleet.Close()

	fmt.Println(fleet.Owner(42))
	// Output: edge-1
}

func ExampleMirror() {
	summary, mirror := cooperation.NewSummary(), new(cooperation.Mirror)
	summary.Add(1)
	mirror.Follow(summary)
	summary.Add(2)
	fmt.Println(mirror.MayHold(1), mirror.MayHold(2))
	// Output: true false
}
