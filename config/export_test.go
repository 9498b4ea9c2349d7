package config

import "reflect"

// KeysOf returns the keys of a route or a rule, with nested ones as outer.inner.
func KeysOf[T Route | Rule | ACME]() (keys []string) {
	for key, value := range fields(reflect.ValueOf(*new(T))) {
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
