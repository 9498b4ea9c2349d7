package route

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/cairnproxy/cairn/config"
)

// OverPresets returns a rule that restores the route's own settings where a preset would override
// them for all requests, or nil if none is needed. The rule goes right after the presets.
func OverPresets(cfg *config.Config, r *config.Route) []config.Rule {
	common, _ := config.Preset(cfg.Preset) // both are valid
	own, _ := config.Preset(r.Preset)
	var over config.Rule
	for _, rule := range slices.Concat(common, own) {
		if !reflect.ValueOf(rule.Match).IsZero() {
			continue
		}
		if ttl := cmp.Or(r.DefaultTTL, cfg.DefaultTTL); rule.DefaultTTL != nil && ttl > 0 {
			over.DefaultTTL = &ttl
		}
		if rule.Query.Drop != nil {
			over.Query = config.Query{Keep: r.Query.Keep, Drop: r.Query.Drop}
		}
		if rule.Cookies.Drop != nil {
			over.Cookies = r.Cookies
		}
	}
	if textOf(over) == "" {
		return nil
	}
	return []config.Rule{over}
}
