package config

import "reflect"

// RouteKeys returns the keys of a route, with nested ones as outer.inner.
func RouteKeys() (keys []string) {
	for key, value := range fields(reflect.ValueOf(Route{})) {
		if value.Kind() != reflect.Struct {
			keys = append(keys, key)
			continue
		}
		for inner := range fields(value) {
			keys = append(keys, key+"."+inner)
		}
	}
	return keys
}
