package scenario

import (
	"cmp"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/quic-go/quic-go/http3"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/nodeopts"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/proxy"
)

// Secret is that of every scenario's fleet.
const Secret = "a secret for tests, long enough"

// Node is a running node, and a client of it.
type Node struct {
	*proxy.Node
	Config   config.Config
	Addr     string
	TLSAddr  string
	AdminURL string

	s       *Scenario
	client  *http.Client
	http3   *http3.Transport
	log     lockedLog
	stop    func()
	stopped bool
}

// Setting changes a node's configuration.
type Setting func(*config.Config)

// Impatient is the setting for a test in which peers fall silent.
func Impatient(cfg *config.Config) { cfg.PeerTimeout = 1500 * time.Millisecond }

// Alone starts a node that is in no fleet.
func (s *Scenario) Alone(settings ...Setting) *Node {
	s.Helper()
	return s.Launch(append(settings, func(cfg *config.Config) { cfg.Gossip, cfg.Join = "", nil })...)
}

// Start adds nodes to the fleet, and waits until all agree on who is in it.
func (s *Scenario) Start(count int, settings ...Setting) (started []*Node) {
	s.Helper()
	for range count {
		started = append(started, s.Launch(settings...))
	}
	s.UntilSettled()
	return started
}

// UntilSettled waits until each running node is ready and has all the others, and
// no more, on its ring.
func (s *Scenario) UntilSettled() {
	s.Helper()
	s.Until("the fleet has formed", func() bool {
		nodes := s.Nodes()
		return !slices.ContainsFunc(nodes, func(n *Node) bool {
			members := slices.DeleteFunc(n.Members(), func(m cooperation.Member) bool { return m.Status != cooperation.Alive || m.Draining })
			return !n.Ready() || len(members) != len(nodes)
		})
	})
}

// Nodes returns the nodes that are running.
func (s *Scenario) Nodes() []*Node {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.nodes), func(n *Node) bool { return n.stopped })
}

// Config returns the settings that the next node would have.
func (s *Scenario) Config(settings ...Setting) config.Config {
	cfg := config.Default()
	cfg.Origin, cfg.Memory, cfg.Secret = s.Origin.URL, 32*config.MiB, Secret
	cfg.Listen, cfg.Admin, cfg.Gossip = "127.0.0.1:0", "127.0.0.1:0", "127.0.0.1:0"
	cfg.PeerTimeout = Patience // a busy machine must not pass for a frozen peer
	// Ports are reused, and tests that run side by side must not find each other.
	cfg.Cluster = "test-" + s.Origin.URL[strings.LastIndexByte(s.Origin.URL, ':')+1:]
	for _, n := range s.Nodes() {
		if len(cfg.Join) < 2 && n.Config.InFleet() {
			cfg.Join = append(cfg.Join, n.Member().Gossip.String())
		}
	}
	s.mu.Lock()
	cfg.Name = "n" + strconv.Itoa(len(s.nodes)+1)
	s.mu.Unlock()
	for _, setting := range settings {
		setting(&cfg)
	}
	if s.FrontEnd == HTTP3 {
		s.withHTTP3(&cfg)
	}
	if len(cfg.ACME.Hosts) > 0 && !strings.HasPrefix(cfg.ACME.Directory, "http://127.0.0.1:") {
		s.Fatal("a test must not reach a real authority; use Authority.Certifies")
	}
	return cfg
}

// Launch starts one node, and does not wait for the fleet.
func (s *Scenario) Launch(settings ...Setting) *Node {
	s.Helper()
	n := &Node{s: s, Config: s.Config(settings...)}
	ports, err := proxy.Listen(n.Config)
	if err != nil {
		s.Fatal(err)
	}
	n.Node, err = proxy.New(n.Config, func(o *nodeopts.Options) {
		o.Logger, o.Now, o.Seed = slog.New(slog.NewTextHandler(&n.log, nil)), s.Clock.Now, 1
		o.DialPeer, o.Settle, o.OrderAfter = s.Network.dialer(n.Config.Name), 100*time.Millisecond, 500*time.Millisecond
		if s.Placement != nil {
			o.Placement = s.Placement
		}
		if s.Tune != nil {
			s.Tune(o)
		}
	})
	if err != nil {
		s.Fatal(err)
	}
	n.Addr, n.AdminURL = cmp.Or(ports.Plain, ports.TLS).Addr().String(), "http://"+ports.Admin.Addr().String()
	if ports.TLS != nil {
		n.TLSAddr = ports.TLS.Addr().String()
	}
	n.client = &http.Client{
		Transport:     &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 64},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Timeout:       Patience,
	}
	n.http3 = n.HTTP3()
	if s.FrontEnd == Own || s.FrontEnd == HTTP3 {
		n.stop = n.serveOwn(ports)
	} else {
		n.stop = n.serveMounted(ports)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.nodes = append(s.nodes, n)
	s.Cleanup(func() {
		n.Kill()
		if s.Failed() {
			s.Logf("log of %s:\n%s", n.Name(), n.Log())
		}
	})
	return n
}

// Stop ends the node in good order, as SIGTERM does.
func (n *Node) Stop() {
	n.s.mu.Lock()
	n.stopped = true
	n.s.mu.Unlock()
	n.http3.CloseIdleConnections()
	n.stop()
	n.client.CloseIdleConnections()
}

// Kill ends the node without a word to its peers.
func (n *Node) Kill() {
	if err := n.Close(); err != nil {
		n.s.Errorf("closing %s: %v", n.Name(), err)
	}
	n.Stop()
}

// Member returns the node as it lists itself.
func (n *Node) Member() cooperation.Member {
	members := n.Members()
	return members[slices.IndexFunc(members, func(m cooperation.Member) bool { return m.Name == n.Name() })]
}

// Status returns the node's /v1/status.
func (n *Node) Status() (status admin.Status) {
	recorder := httptest.NewRecorder()
	request := httptest.NewRequest(http.MethodGet, n.AdminURL+"/v1/status", nil)
	request.RemoteAddr = n.Addr
	n.AdminHandler().ServeHTTP(recorder, request)
	if err := json.Unmarshal(recorder.Body.Bytes(), &status); err != nil {
		n.s.Errorf("the status of %s: %v", n.Name(), err)
	}
	return status
}

// Metric returns the sum of a metric's series. The name may be followed by a space
// and a label that they must have, such as source="local".
func (n *Node) Metric(selector string) (sum float64) {
	name, label, _ := strings.Cut(selector, " ")
	for line := range strings.Lines(n.Admin(http.MethodGet, "/metrics", "").Text) {
		if strings.HasPrefix(line, name+"{") && strings.Contains(line, label) {
			value, _ := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			sum += value
		}
	}
	return sum
}

// Locate returns the node's /v1/locate for a target.
func (n *Node) Locate(target string) (location admin.Location) {
	n.s.Helper()
	r := n.Admin(http.MethodGet, "/v1/locate?url="+url.QueryEscape(n.URL(target)), "").HasStatus(http.StatusOK)
	if err := json.Unmarshal([]byte(r.Text), &location); err != nil {
		n.s.Errorf("locating %s: %v", target, err)
	}
	return location
}

// PurgeBy posts a JSON body to the node's /v1/purge. In it, {node} stands for the
// URL of the node.
func (n *Node) PurgeBy(body string) *Response {
	return n.Admin(http.MethodPost, "/v1/purge", strings.ReplaceAll(body, "{node}", n.URL("")))
}

// Log returns what the node has logged.
func (n *Node) Log() string {
	n.log.mu.Lock()
	defer n.log.mu.Unlock()
	return n.log.text.String()
}

type lockedLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *lockedLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}
