package naming_test

import (
	"fmt"
	"log"

	"github.com/cairnproxy/cairn/naming"
)

func ExampleFromURL() {
	name, err := naming.FromURL("http://WWW.Example.com:80/img/a.png?w=2")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(name)
	fmt.Println(name.URL())
	// Output:
	// /com/example/www/img/a.png/q=w%3D2/s=http/h=3
	// http://www.example.com/img/a.png?w=2
}

func ExampleTable_Longest() {
	resource := func(url string) naming.Name {
		name, err := naming.FromURL(url)
		if err != nil {
			log.Fatal(err)
		}
		return name.Resource()
	}
	routes := naming.NewTable[string]()
	routes.Set(resource("http://example.com/"), "site")
	routes.Set(resource("http://example.com/img/"), "images")

	fmt.Println(routes.Longest(resource("https://example.com/img/a.png")))
	fmt.Println(routes.Longest(resource("https://example.com/imgs")))
	// Output:
	// images true
	// site true
}
