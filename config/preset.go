package config

import (
	"embed"
	"fmt"
	"strings"
)

//go:embed presets/*.yaml
var presets embed.FS

// Preset returns the rules of the preset with this name, or none if the name is empty.
func Preset(name string) ([]Rule, error) {
	if name == "" {
		return nil, nil
	}
	path := "presets/" + strings.ToLower(name) + ".yaml"
	text, err := presets.ReadFile(path)
	if err != nil {
		files, _ := presets.ReadDir("presets") // it is embedded
		var names []string
		for _, file := range files {
			names = append(names, strings.TrimSuffix(file.Name(), ".yaml"))
		}
		return nil, fmt.Errorf("there is no preset called %q; choose from %s", name, strings.Join(names, ", "))
	}
	var file Config
	err = newDecoder(path).document(string(text), &file)
	return file.Rules, err
}
