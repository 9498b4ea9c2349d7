//go:build unix

package main

import (
	"strings"
	"syscall"
	"testing"

	"github.com/cairnproxy/cairn/internal/scenario"
)

func TestDemoMakesQuietTrafficForItsDashboard(t *testing.T) {
	t.Parallel()
	demo := start(t, "demo --traffic", nil)
	demo.find(`(Ctrl-C)`)
	dashboard := demo.find(`dashboard +(\S+)`)
	if page, _ := get(t, dashboard); !strings.Contains(page, "<title>Cairn</title>") {
		t.Errorf("%s is not the dashboard: %.100s", dashboard, page)
	}
	scenario.Until(t, "the shop's names are hot", func() bool {
		hottest, _ := get(t, dashboard+"v1/hottest")
		return strings.Count(hottest, shopHost) >= 10
	})
	demo.stop(syscall.SIGINT)
	if strings.Contains(demo.text(), "origin: request") {
		t.Errorf("the traffic was logged:\n%s", demo.text())
	}
}
