package config_test

import (
	"fmt"

	"github.com/cairnproxy/cairn/config"
)

func ExampleConfig_Validate() {
	cfg := config.Default()
	cfg.Origin = "http://127.0.0.1:3000"
	cfg.Memory = 512 * config.KiB
	fmt.Println(cfg.Validate())
	// Output: --memory: 512KiB is too little; use 1MiB or more
}
