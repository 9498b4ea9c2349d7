package eviction_test

import (
	"fmt"

	"github.com/cairnproxy/cairn/eviction"
)

func Example() {
	evictor := eviction.New(eviction.Options{Budget: 2000}, func(name string) { fmt.Println("evicted", name) })

	far := &eviction.Entry[string]{Value: "far.png", Key: 1, Size: 1000, Cost: 8}
	evictor.Add(far)
	evictor.Add(&eviction.Entry[string]{Value: "near.png", Key: 2, Size: 1000, Cost: 1})
	evictor.Touch(far)
	evictor.Add(&eviction.Entry[string]{Value: "new.png", Key: 3, Size: 1000, Cost: 1})

	fmt.Println(evictor.Len(), "objects in", evictor.Used(), "bytes")
	// Output:
	// evicted near.png
	// 2 objects in 2000 bytes
}
