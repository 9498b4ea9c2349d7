package proxy_test

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/offline/replay"
	"github.com/cairnproxy/cairn/internal/offline/trace"
	"github.com/cairnproxy/cairn/internal/scenario"
	"github.com/cairnproxy/cairn/proxy"
)

func TestMetricsCountWhatHappenedAndAreAllDocumented(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", scenario.Fresh(noise(1, 100_000)))
	s.Start(2, func(cfg *config.Config) { cfg.Memory = 2 * config.MiB })
	owner, others := s.Split("/a")
	for range 3 {
		others[0].Get("/a")
	}
	for n, want := range map[*scenario.Node]map[string]float64{
		owner: {"cairn_origin_requests_total": 1, "cairn_origin_received_bytes_total": 100_000, `cairn_peer_requests_total direction="received"`: 2, "cairn_objects": 1},
		others[0]: {
			`cairn_answers_total source="origin"`: 1, `cairn_answers_total source="owner"`: 1, `cairn_answer_duration_seconds_count source="hot"`: 1,
			`cairn_responses_total class="2xx"`: 3, "cairn_peer_received_bytes_total": 200_000, `cairn_members status="alive"`: 2,
		},
	} {
		for metric, value := range want {
			if got := n.Metric(metric); got != value {
				s.Errorf("%s of %s is %v, want %v", metric, n.Name(), got, value)
			}
		}
	}

	before := owner.Admin("GET", "/metrics", "").Text
	for i := range 60 {
		owner.Get(fmt.Sprint("/", i), fmt.Sprint("Host: h", i))
	}
	after := owner.Admin("GET", "/metrics", "").Text
	if strings.Count(after, "\ncairn_") != strings.Count(before, "\ncairn_") || owner.Metric("cairn_evictions_total") == 0 {
		s.Error("want evictions, and no new series")
	}
	if problems, err := promlint.New(strings.NewReader(after)).Lint(); err != nil || len(problems) > 0 {
		s.Errorf("%v, %v", problems, err)
	}
	manual, _ := os.ReadFile("../docs/operations.md")
	for _, metric := range regexp.MustCompile(`# TYPE cairn_(\w+)`).FindAllStringSubmatch(after, -1) {
		if !strings.Contains(string(manual), "`"+metric[1]+"`") {
			s.Errorf("%s is not in the manual", metric[1])
		}
	}
}

func TestNodesShareARegistryUntilTheyClose(t *testing.T) {
	s := scenario.New(t)
	registry := prometheus.NewPedanticRegistry()
	start := func(name string) (*proxy.Node, error) {
		cfg := s.Config(func(cfg *config.Config) { cfg.Name, cfg.Gossip = name, "" })
		return proxy.New(cfg, proxy.WithRegisterer(registry), proxy.WithLogger(slog.New(slog.DiscardHandler)))
	}
	a, errA := start("a")
	b, errB := start("b")
	if _, err := start("a"); errA != nil || errB != nil || err == nil {
		t.Fatalf("got %v, %v and, for the same name again, %v", errA, errB, err)
	}
	during, err := registry.Gather()
	_, _ = a.Close(), b.Close()
	if after, _ := registry.Gather(); err != nil || len(during) == 0 || len(after) > 0 {
		t.Errorf("%d families (%v), and %d after closing", len(during), err, len(after))
	}
}

func TestAccessLogKeepsTextAsTextAndCanBeReplayed(t *testing.T) {
	t.Parallel()
	for format, want := range map[config.Format]string{
		config.Text: `^127.0.0.1 - - \[.+\] "GET /a\?q=\\x22 HTTP/1.1" 200 5 "-" "x\\x22 404 \\xC3\\xA9" host="site.example" source=origin seconds=`,
		config.JSON: `^\{"time":.+"client":"127.0.0.1",.+"target":"/a\?q=\\"",.+"bytes":5,.+"source":"origin","reason":"first-request","user_agent":"x\\" 404 é"\}\n`,
	} {
		t.Run(format.String(), func(t *testing.T) {
			s := scenario.New(t)
			s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60", Body: "12345", Chunked: true})
			path := filepath.Join(t.TempDir(), "access.log")
			n := s.Alone(func(cfg *config.Config) { cfg.AccessLog, cfg.AccessLogFormat = path, format })
			conn := n.Dial()
			get := func() { conn.Send("GET /a?q=\" HTTP/1.1\nHost: site.example\nUser-Agent: x\" 404 é\n\n").Receive() }

			get()
			get()
			if os.Rename(path, path+".1") != nil || n.Reload(n.Config) != nil {
				t.Fatal("cannot rotate the log")
			}
			get()
			n.Stop()

			rotated, _ := os.ReadFile(path + ".1")
			current, _ := os.ReadFile(path)
			tally, err := trace.Read(strings.NewReader(string(rotated)), func(replay.Request) error { return nil })
			if !regexp.MustCompile(want).Match(rotated) || tally.Requests != 2 || err != nil || strings.Count(string(current), "\n") != 1 {
				t.Errorf("%+v, %v, from:\n%s\nand:\n%s", tally, err, rotated, current)
			}
		})
	}
}

func TestProfilesAreServedOnlyWhenAskedFor(t *testing.T) {
	s := scenario.New(t)
	s.Alone().Admin("GET", "/debug/pprof/heap", "").HasStatus(404)
	s.Alone(func(cfg *config.Config) { cfg.Pprof = true }).Admin("GET", "/debug/pprof/heap", "").HasStatus(200)
}
