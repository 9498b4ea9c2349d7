//go:build unix

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

func writeFile(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFlagBeatsEnvironmentBeatsFile(t *testing.T) {
	t.Parallel()
	file := writeFile(t, filepath.Join(t.TempDir(), "c.yaml"), "origin: http://a\nname: file\ncluster: file\nweight: 0\nmemory: 64M\nsecret: hunter2\n")
	expect(t, "CAIRN_NAME=env CAIRN_CLUSTER=env CAIRN_MEMORY=256M check "+file+" --name flag", 0,
		`(?s)^origin: http://a\n.*memory: 256MiB\n.*name: flag\ncluster: env\n.*weight: 0\n.*secret: "\*+"\n`)
	expect(t, "CAIRN_MEMORY= CAIRN_PPROF= CAIRN_STALE_GRACE=1w check "+file+" --default-ttl 1d", 0, `(?s)memory: 64MiB\n.*default-ttl: 24h.*stale-grace: 168h`)

	expect(t, "check "+writeFile(t, file, "origin: http://a\nlisten: :80\nmemroy: 1G\n"), exitUsage, `^cairn: \S+c.yaml:3:1: unknown key "memroy"; did you mean "memory"\?\n$`)
	expect(t, "check "+writeFile(t, file, "origin: http://a\ntls-cert: c\ntls-key: k\n"), exitUsage, `^cairn: --tls-cert: .*no such file.*\n$`)
	expect(t, "check "+writeFile(t, file, "origin: http://a\naccess-log: no/folder.log\n"), exitUsage, `access-log: .*no such file`)
	expect(t, "check "+file+" --access-log off", 0, `access-log: ""`)
	expect(t, "check "+file+" --access-log off --quiet", 0, `^$`)
}

func TestHangUpReloadsAndABadFileChangesNothing(t *testing.T) {
	s := scenario.New(t)
	other := s.NewOrigin()
	s.Origin.On("/", scenario.Fresh("first {n}"))
	other.On("/", scenario.Fresh("second"))
	base := "origin: " + s.Origin.URL + "\nlog-format: json\n"
	file := writeFile(t, filepath.Join(t.TempDir(), "c.yaml"), base)
	node := start(t, "serve --config "+file+anyPorts, nil)
	url := "http://" + node.find(`"listen":"(.+?)"`)
	expect(t, "health --admin "+node.find(`"admin":"(.+?)"`), 0, `^ready\n$`)
	adminOnly := writeFile(t, filepath.Join(t.TempDir(), "c.yaml"), "admin: "+node.find(`"admin":"(.+?)"`))
	expect(t, "CAIRN_CONFIG="+adminOnly+" health", 0, `^ready\n$`)
	expect(t, "CAIRN_CONFIG="+adminOnly+" CAIRN_ADMIN=off health", exitFailure, `port is off`)
	check := func(target, want string) {
		t.Helper()
		if body, _ := get(t, url+target); body != want {
			t.Errorf("%s is %q, want %q", target, body, want)
		}
	}
	reload := func(text, logged string) {
		writeFile(t, file, text)
		_ = node.Process.Signal(syscall.SIGHUP)
		node.find(logged)
	}

	check("/a", "first 1")
	reload(base+"routes:\n  - {path: /b, origin: "+other.URL+"}\n", `"msg":"(reloaded)"`)
	reload(base+"routs: []\n", `nothing has changed.*(c.yaml:3:1)`)
	check("/a", "first 1")
	check("/b", "second")
	node.stop(syscall.SIGTERM)
	expect(t, "health --admin "+node.find(`"admin":"(.+?)"`), exitFailure, `cannot reach`)
}

func TestBudgetFitsAContainersLimit(t *testing.T) {
	for _, limit := range []config.Size{128 * config.MiB, 512 * config.MiB, 64 * config.GiB} {
		if budget := memoryWithin(limit); budget*5/4+48*config.MiB > limit || budget < limit/3 {
			t.Errorf("a limit of %v gets a budget of %v", limit, budget)
		}
	}
}

func TestVersionAndCompletion(t *testing.T) {
	t.Parallel()
	expect(t, "--version", 0, `^cairn \S+ go1\.`)
	expect(t, "completion fish", 0, `from purge' -l prefix -d`)

	script, _ := finish(t, "completion bash")
	script += `COMP_WORDS=(cairn serve --max-ob); COMP_CWORD=2; _cairn; echo "${COMPREPLY[@]}"; COMP_WORDS=(cairn lo); COMP_CWORD=1; _cairn; echo "${COMPREPLY[@]}"`
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip("there is no bash to try the script in")
	}
	if got, err := exec.Command("bash", "-c", script).CombinedOutput(); err != nil || strings.Join(strings.Fields(string(got)), " ") != "--max-object-size locate" {
		t.Errorf("bash completes %q (%v)", got, err)
	}
}
