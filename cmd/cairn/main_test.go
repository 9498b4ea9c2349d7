//go:build unix

package main

import (
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/cairnproxy/cairn/internal/scenario"
)

// With this variable set, the test binary is the cairn command.
const asCommand = "RUN_AS_CAIRN"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
	}
	os.Exit(m.Run())
}

// process is a run of the command.
type process struct {
	*exec.Cmd
	t    *testing.T
	wait func() error

	mu     sync.Mutex
	output strings.Builder
}

// start runs a command line, whose leading NAME=value words are its environment.
func start(t *testing.T, line string, stdin io.Reader) *process {
	t.Helper()
	args, env := strings.Fields(line), []string{asCommand + "=1"}
	for len(args) > 0 && strings.HasPrefix(args[0], "CAIRN_") {
		args, env = args[1:], append(env, args[0])
	}
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	p := &process{Cmd: exec.CommandContext(t.Context(), self, args...), t: t}
	p.Env, p.Stdin, p.Stdout, p.Stderr, p.wait = env, stdin, p, p, sync.OnceValue(p.Wait)
	if err := p.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = p.wait() })
	return p
}

// finish runs a command line to its end.
func finish(t *testing.T, line string) (output string, status int) {
	t.Helper()
	p := start(t, line, nil)
	status = p.status()
	return p.text(), status
}

func (p *process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(b)
}

func (p *process) text() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// find waits until the output matches, and returns the first group.
func (p *process) find(pattern string) string {
	p.t.Helper()
	re := regexp.MustCompile(pattern)
	scenario.Until(p.t, "the output has "+pattern, func() bool { return re.MatchString(p.text()) })
	return re.FindStringSubmatch(p.text())[1]
}

func (p *process) status() int {
	_ = p.wait()
	return p.ProcessState.ExitCode()
}

func (p *process) stop(signal syscall.Signal) {
	p.t.Helper()
	if err := p.Process.Signal(signal); err != nil || p.status() != 0 {
		p.t.Errorf("after %v (%v) it ended with %v:\n%s", signal, err, p.ProcessState, p.text())
	}
}

func get(t *testing.T, url string) (body, cacheStatus string) {
	t.Helper()
	resp, err := http.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	return string(text), resp.Header.Get("Cache-Status")
}

const anyPorts = " --listen 127.0.0.1:0 --admin 127.0.0.1:0"

func TestDemoPrintsRequestsThatShowAFetchAndThenHits(t *testing.T) {
	t.Parallel()
	demos := []*process{start(t, "demo", nil), start(t, "demo", nil)} // one finds the usual ports taken
	for _, demo := range demos {
		demo.find(`(Ctrl-C)`)
		var story []string
		for _, line := range regexp.MustCompile(`curl -i (\S+)`).FindAllStringSubmatch(demo.text(), 3) {
			_, status := get(t, line[1])
			story = append(story, status)
		}
		if len(story) != 3 || !strings.Contains(story[0], "fwd=uri-miss") || !strings.Contains(story[1], "; hit;") ||
			!strings.Contains(story[1]+story[2], "detail=peer") {
			t.Errorf("Cache-Status went %q", story)
		}
	}
	for _, demo := range demos {
		demo.stop(syscall.SIGINT)
	}
}

func TestFlagBeatsEnvironment(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", scenario.Fresh("one"))
	node := start(t, "CAIRN_ORIGIN="+s.Origin.URL+" CAIRN_NAME=env serve --name flag"+anyPorts, nil)

	body, status := get(t, "http://"+node.find(`listen=(\S+)`)+"/a")
	if body != "one" || !strings.Contains(status, `node="flag"`) {
		t.Errorf("got %q with %q", body, status)
	}
	node.stop(syscall.SIGTERM)
}

func TestMistakesGetOneLineWithCauseAndRemedy(t *testing.T) {
	s := scenario.New(t)
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	member := s.Start(1)[0]
	serve := "serve --origin " + s.Origin.URL
	join := anyPorts + " --gossip 127.0.0.1:0 --cluster " + member.Config.Cluster + " --join " + member.Member().Gossip.String()

	for _, c := range []struct {
		line          string
		status        int
		cause, remedy string
	}{
		{"serve --orign x", exitUsage, "unknown flag --orign", `"--origin"`},
		{"serve", exitUsage, "no origin", "--origin http://"},
		{"serve --origin localhost:3000", exitUsage, "no scheme", "http://localhost:3000"},
		{"CAIRN_MEMORY=lots " + serve, exitUsage, `"lots" is not a size`, "256MiB"},
		{serve + " --policy best", exitUsage, `unknown policy "best"`, "cost-value"},
		{serve + " --admin off --listen " + taken.Addr().String(), exitFailure, "already in use", "--listen"},
		{serve + " --listen 127.0.0.1:0 --admin " + taken.Addr().String(), exitFailure, "already in use", "--admin"},
		{"CAIRN_SECRET=x " + serve + anyPorts + " --gossip " + taken.Addr().String(), exitFailure, "already in use", "--gossip"},
		{serve + join, exitUsage, "needs a secret", "CAIRN_SECRET"},
		{serve + join + " --secret-file /no/such/file", exitUsage, "no such file", "--secret-file"},
		{"CAIRN_SECRET=wrong " + serve + join, exitFailure, "another secret", "CAIRN_SECRET"},
	} {
		text, status := finish(t, c.line)
		if status != c.status || strings.Count(text, "\n") != 1 || !strings.Contains(text, c.cause) || !strings.Contains(text, c.remedy) {
			t.Errorf("cairn %s\nended with %d and: %s\nwant %d and one line with %q and %q", c.line, status, text, c.status, c.cause, c.remedy)
		}
	}
}

func TestHelpShowsDefaultsAndSucceeds(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{"": "demo", "help serve": "256MiB", "serve --help": "$CAIRN_MAX_OBJECT_SIZE"} {
		if text, status := finish(t, line); status != 0 || !strings.Contains(text, want) {
			t.Errorf("cairn %s ended with %d, or without %q:\n%s", line, status, want, text)
		}
	}
}
