// Package enum spells small enumerations as they are written in settings.
package enum

import (
	"fmt"
	"slices"
	"strings"
)

// Name returns the name of a value, which is its index into names.
func Name[E ~uint8](value E, names []string) string {
	if int(value) >= len(names) {
		return fmt.Sprintf("unknown(%d)", uint8(value))
	}
	return names[value]
}

// Parse sets value by its name, in any case. what is the kind of thing that it names.
func Parse[E ~uint8](value *E, what string, text []byte, names []string) error {
	name := strings.ReplaceAll(strings.ToLower(strings.TrimSpace(string(text))), "_", "-")
	i := slices.Index(names, name)
	if i < 0 {
		return fmt.Errorf("unknown %s %q: use one of %s", what, text, strings.Join(names, ", "))
	}
	*value = E(i)
	return nil
}

// All returns every value, in order.
func All[E ~uint8](names []string) []E {
	all := make([]E, len(names))
	for i := range all {
		all[i] = E(i)
	}
	return all
}
