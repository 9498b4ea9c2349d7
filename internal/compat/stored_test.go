//go:build compat

package compat

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestDiskOfTheReleaseOpensWhole(t *testing.T) {
	s := newScenario(t)
	disk, kept, purged := []string{"--disk", s.TempDir()}, objects("kept"), objects("purged")
	old := start(s, released, disk...)
	old.fetches("at first", slices.Concat(kept, purged), len(kept)+len(purged))
	old.ask("POST", "/v1/purge", `{"tag": "purged"}`)
	old.stop()

	upgraded := start(s, current, disk...)
	upgraded.fetches("after the upgrade", kept, 0)
	upgraded.fetches("what the release purged", purged, len(purged))
}

func TestMixedFleetFetchesOncePurgesAndHandsOff(t *testing.T) {
	for name, binaries := range map[string][2]string{"upgrade": {released, current}, "rollback": {current, released}} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t)
			kept, purged := objects("kept"), objects("purged")
			first := start(s, binaries[0], "--name", "first", "--gossip", "127.0.0.1:0")
			second := start(s, binaries[1], "--name", "second", "--gossip", "127.0.0.1:0", "--join", first.members()[0].Gossip.String())
			s.Until("the fleet has formed", func() bool { return len(first.members()) == 2 && len(second.members()) == 2 })

			first.fetches("at first", slices.Concat(kept, purged), len(kept)+len(purged))
			second.fetches("at the other node", slices.Concat(kept, purged), 0)
			for _, pair := range [][2]*node{{first, second}, {second, first}} {
				issuer, other := pair[0], pair[1]
				issuer.ask("POST", "/v1/purge", `{"tag": "purged"}`)
				other.fetches("after a purge", purged, len(purged))
				for _, path := range purged[1:] {
					issuer.send("POST", issuer.listen, path, "", "form")
				}
				other.fetches("after POSTs", purged[1:], len(purged)-1)
				if fleet := issuer.ask("GET", "/v1/fleet", ""); strings.Count(fleet, `"objects"`) != 2 {
					s.Errorf("a node does not see the other's status: %s", fleet)
				}
			}

			first.stop()
			second.fetches("after the hand-off", kept, 0)
		})
	}
}

func TestReleaseServesNothingPurgedFromANewerDisk(t *testing.T) {
	s := newScenario(t)
	disk, purged := []string{"--disk", s.TempDir()}, objects("purged")
	upgraded := start(s, current, disk...)
	upgraded.fetches("at first", purged, len(purged))
	upgraded.ask("POST", "/v1/purge", `{"tag": "purged"}`)
	upgraded.stop()
	start(s, released, disk...).fetches("after the rollback", purged, len(purged))
}

// The disk is written by the first binary, and comes back with the second, in a fleet of both.
func TestAbsentDiskCatchesUpInAMixedFleet(t *testing.T) {
	for name, binaries := range map[string][2]string{"old": {released, released}, "upgraded": {released, current}, "new": {current, current}} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t)
			kept, purged, posted := objects("kept"), objects("purged"), objects("posted")[1:]
			issuer := start(s, current, "--name", "issuer", "--gossip", "127.0.0.1:0", "--weight", "0")
			join := []string{"--gossip", "127.0.0.1:0", "--join", issuer.members()[0].Gossip.String()}
			start(s, released, append(join, "--name", "bystander", "--weight", "0")...)
			flags := slices.Concat(join, []string{"--name", "away", "--disk", s.TempDir()})
			away := start(s, binaries[0], flags...)
			away.fetches("at first", slices.Concat(kept, purged, posted), len(kept)+len(purged)+len(posted))
			s.Until("it has told its disk of its peers", func() bool {
				journal, _ := os.ReadFile(filepath.Join(flags[len(flags)-1], "v1", "purges.2"))
				return len(journal) > 36 && journal[36] > 0
			})
			away.stop()

			issuer.send("POST", issuer.admin, "/v1/purge", "", `{"tag": "purged"}`)
			for _, path := range posted {
				issuer.send("POST", issuer.listen, path, "", "form")
			}
			back := start(s, binaries[1], flags...)
			back.fetches("what was kept", kept, 0)
			back.fetches("what was purged", purged, len(purged))
			back.fetches("what was posted to", posted, len(posted))
		})
	}
}
