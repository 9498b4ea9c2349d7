//go:build compat

package compat

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/scenario"
)

var released, current string //nolint:gochecknoglobals // flags of the test binary

func TestMain(m *testing.M) {
	flag.StringVar(&released, "released", "", "a released cairn binary")
	flag.StringVar(&current, "current", "", "the cairn binary of this checkout")
	os.Exit(m.Run())
}

// output runs a command that must succeed.
func output(t testing.TB, binary string, args ...string) string {
	t.Helper()
	text, err := exec.Command(binary, args...).Output()
	if exit, failed := errors.AsType[*exec.ExitError](err); failed {
		t.Fatalf("%s %q: %s", binary, args, exit.Stderr)
	} else if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func writeFile(t testing.TB, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// newScenario returns one whose origin serves /TAG/SIZE/ANY, in a variant for each language.
func newScenario(t *testing.T) *scenario.Scenario {
	s := scenario.New(t)
	s.Origin.Answer("/", func(r *http.Request) scenario.Reply {
		tag := strings.Split(r.URL.Path, "/")[1]
		reply := scenario.Fresh(bodyOf(r.URL.Path, r.Header.Get("Accept-Language")), `ETag: "1"`, "Vary: Accept-Language", "Surrogate-Key: "+tag)
		reply.Smart = r.Method == http.MethodGet
		return reply
	})
	return s
}

func bodyOf(path, language string) string {
	size, _ := strconv.Atoi(strings.Split(path, "/")[2])
	return strings.Repeat(language+path, size/len(path)+1)[:size]
}

// objects returns paths of empty, small, large and segmented objects.
func objects(tag string) []string {
	paths := []string{"/" + tag + "/6000000/0"}
	for i := range 30 {
		paths = append(paths, fmt.Sprintf("/%s/%d/%d", tag, []int{0, 900, 70_000}[i%3], i))
	}
	return paths
}

// node is a running process.
type node struct {
	s             *scenario.Scenario
	process       *exec.Cmd
	listen, admin string
}

func start(s *scenario.Scenario, binary string, flags ...string) *node {
	log, err := os.Create(filepath.Join(s.TempDir(), "log"))
	if err != nil {
		s.Fatal(err)
	}
	defer log.Close()
	args := append([]string{"serve", "--origin", s.Origin.URL, "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"}, flags...)
	n := &node{s: s, process: exec.CommandContext(s.Context(), binary, args...)}
	n.process.Env, n.process.Stderr = []string{"CAIRN_SECRET=" + scenario.Secret}, log
	if err := n.process.Start(); err != nil {
		s.Fatal(err)
	}
	s.Cleanup(func() {
		_ = n.process.Wait() // it has been stopped or killed
		if text, _ := os.ReadFile(log.Name()); s.Failed() {
			s.Logf("log of %s:\n%s", binary, text)
		}
	})

	serving := regexp.MustCompile(`msg=serving .* listen=(\S+) .* admin=(\S+)\n`)
	s.Until(binary+" is ready", func() bool {
		text, _ := os.ReadFile(log.Name())
		found := serving.FindStringSubmatch(string(text))
		if found == nil {
			return false
		}
		n.listen, n.admin = found[1], found[2]
		status, _ := n.send("GET", n.admin, "/readyz", "", "")
		return status == http.StatusOK
	})
	return n
}

func (n *node) stop() {
	if err := errors.Join(n.process.Process.Signal(syscall.SIGTERM), n.process.Wait()); err != nil {
		n.s.Fatal(err)
	}
}

func (n *node) send(method, address, target, language, body string) (status int, reply string) {
	req, _ := http.NewRequest(method, "http://"+address+target, strings.NewReader(body))
	req.Header.Set("Accept-Language", language)
	if address == n.listen {
		req.Host = "shop.test"
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		n.s.Fatal(err)
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	if err != nil {
		n.s.Fatal(err)
	}
	return resp.StatusCode, string(text)
}

// ask makes a request to the admin port, which must succeed in full.
func (n *node) ask(method, target, body string) string {
	n.s.Helper()
	status, reply := n.send(method, n.admin, target, "", body)
	if status != http.StatusOK {
		n.s.Fatalf("%s %s: %d %s", method, target, status, reply)
	}
	return reply
}

func (n *node) members() (members []cooperation.Member) {
	if err := json.Unmarshal([]byte(n.ask("GET", "/v1/members", "")), &members); err != nil {
		n.s.Fatal(err)
	}
	return members
}

// fetches gets each path in two variants, and checks how many of the paths reach the origin.
func (n *node) fetches(when string, paths []string, want int) {
	n.s.Helper()
	fetched := 0
	for _, path := range paths {
		before := n.s.Origin.Count(path)
		for _, language := range []string{"en", "fr"} {
			if status, body := n.send("GET", n.listen, path, language, ""); status != http.StatusOK || body != bodyOf(path, language) {
				n.s.Errorf("%s: %s gets status %d, or the wrong body", when, path, status)
			}
		}
		fetched += min(n.s.Origin.Count(path)-before, 1)
	}
	if fetched != want {
		n.s.Errorf("%s: %d of %d objects were fetched, want %d", when, fetched, len(paths), want)
	}
}
