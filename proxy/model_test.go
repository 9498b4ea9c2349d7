package proxy_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/andybalholm/brotli"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

// step is one thing that happens to an object: a request, unless another field is set.
type step struct {
	Wait   time.Duration `json:",omitzero"`
	Change int           `json:",omitzero"` // to a new version, or withdrawn with this status
	Outage *int          `json:",omitzero"`

	Node        int         `json:",omitzero"`
	Method      string      `json:",omitzero"`
	Header      http.Header `json:",omitzero"`
	Signs       bool        `json:",omitzero"`
	Revalidates string      `json:",omitzero"` // the field in which it sends the last validator
	Dawdles     bool        `json:",omitzero"` // its link expires before it has read the body
}

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func drawHabits(random *rand.Rand) habits {
	sometimes := func() bool { return random.IntN(4) == 0 }
	return habits{
		Size: oneOf(random, 100, 100, 3000, 3000, 70_000, 5*mib+77), Policy: oneOf(random, policies()...), Validators: validators(random.IntN(5)),
		Ranges: !sometimes(), Gzip: sometimes(), Language: sometimes(), CORS: sometimes(), Personal: sometimes(), Signed: sometimes(), Expiring: sometimes(),
	}
}

func drawStep(random *rand.Rand, h habits) step {
	switch random.IntN(12) {
	case 0, 1:
		return step{Wait: oneOf(random, 2*time.Second, 6*time.Second, 11*time.Second, 45*time.Second, 11*time.Minute)}
	case 2, 3:
		return step{Change: oneOf(random, 200, 200, 200, 200, 404, 410, 403)}
	case 4:
		return step{Outage: new(oneOf(random, 0, 0, 0, 503, hangingUp))}
	}
	s := step{Node: random.IntN(3), Method: oneOf(random, "GET", "GET", "GET", "HEAD"), Header: http.Header{}, Signs: h.Signed && random.IntN(6) > 0}
	s.Revalidates, s.Dawdles = oneOf(random, "", "", "", "", "If-None-Match", "If-Modified-Since"), h.Expiring && random.IntN(2) == 0
	first := random.IntN(h.Size)
	for _, field := range [][]string{
		{"Cookie", "", "", "id=alice", "id=bob"}, {"Authorization", "", "", "", "", "Bearer carol"}, {"X-Language", "en", "en", "fr"}, {"Origin", "", "https://a.example"},
		{"X-Beta", "", "1"}, {"X-Forwarded-For", "192.0.2.1", "198.51.100.1"}, {"X-Country", "", "de", "fr"},
		{"Accept-Encoding", "", "gzip", "gzip, br"}, {"Cache-Control", "", "", "", "", "", "max-age=0", "no-cache"},
		{"Range", "", "", "", "bytes=0-9", fmt.Sprintf("bytes=%d-%d", first, first+random.IntN(h.Size-first))},
	} {
		if value := oneOf(random, field[1:]...); value != "" {
			s.Header.Set(field[0], value)
		}
	}
	if s.Header.Get("Range") != "" {
		s.Header.Del("Accept-Encoding")
	}
	return s
}

// modelRig is a fleet and a client, on which cases are played. Each has a URL of its own.
type modelRig struct {
	*Scenario
	Rules    routeRules
	Nodes    int
	Protocol string
	nodes    []*scenario.Node
	client   *http.Transport
	noise    []byte
	played   int
}

func newModelRig(t *testing.T, random *rand.Rand) *modelRig {
	m := &modelRig{Scenario: scenario.New(t), Nodes: oneOf(random, 1, 3), Protocol: oneOf(random, "1.1", "2"), noise: []byte(noise(1, 6*mib))}
	m.FrontEnd = oneOf(random, scenario.Own, scenario.Own, scenario.NetHTTP, scenario.FastHTTP)
	m.Rules = routeRules{
		Compress: random.IntN(3) == 0, DropCookies: random.IntN(4) == 0, DropReloads: random.IntN(4) == 0,
		ForceTTL: oneOf(random, 0, 0, 0, 20*time.Second), DefaultTTL: oneOf(random, 0, 0, 5*time.Second),
	}
	route := config.Route{Origins: []string{m.Origin.URL}, Compress: &m.Rules.Compress, ForceTTL: m.Rules.ForceTTL, DefaultTTL: m.Rules.DefaultTTL}
	if m.Rules.DropCookies {
		route.Cookies.Drop = []string{"*"}
	}
	if m.Rules.DropReloads {
		route.RequestHeaders.Remove = []string{"Cache-Control"}
	}
	m.Rules.Plans, m.Rules.KeysOnCountry, m.Rules.ESI = oneOf(random, noPlans, byHeader, byCookie, byAddress, byPlaceholder), random.IntN(2) == 0, random.IntN(4) == 0
	route.Rules = m.Rules.written()
	setting := func(cfg *config.Config) {
		cfg.TrustedProxies = []string{"127.0.0.1"}
		cfg.Origin, cfg.Routes, cfg.H2C, cfg.SegmentThreshold = "", []config.Route{route}, true, mib
	}
	if m.Nodes == 1 {
		m.nodes = append(m.nodes, m.Alone(setting))
	} else {
		m.nodes = m.Start(m.Nodes, setting)
	}

	m.client = &http.Transport{DisableCompression: true, Protocols: new(http.Protocols)}
	if m.FrontEnd == scenario.FastHTTP {
		m.Protocol = "1.1"
	}
	m.client.Protocols.SetHTTP1(m.Protocol == "1.1")
	m.client.Protocols.SetUnencryptedHTTP2(m.Protocol == "2")
	t.Cleanup(m.client.CloseIdleConnections)
	return m
}

// written returns the rules as a file has them.
func (r routeRules) written() (rules []config.Rule) {
	plan := config.Rule{RequestHeaders: config.Headers{Set: map[string]string{"X-Plan": "beta"}}}
	switch r.Plans {
	case byHeader:
		plan.Match.Header = map[string][]string{"X-Beta": {"*"}}
	case byCookie:
		plan.Match.Cookie = map[string][]string{"id": {"a*"}}
	case byAddress:
		plan.Match.Not = &config.Match{Client: []string{"192.0.2.0/24"}}
	case byPlaceholder:
		plan.RequestHeaders.Set["X-Plan"] = "{client_ip}"
	case noPlans:
		plan = config.Rule{}
	}
	if r.KeysOnCountry {
		rules = append(rules, config.Rule{Key: config.Key{Headers: []string{"X-Country"}}})
	}
	if r.ESI {
		rules = append(rules, config.Rule{ESI: config.ESIOn})
	}
	if r.Plans != noPlans {
		rules = append(rules, plan)
	}
	return rules
}

// play returns the first fault, and how many steps it took.
func (m *modelRig) play(h habits, steps []step) (fault string, taken int) {
	m.played++
	path, now := fmt.Sprint("/", m.played), m.Clock.Now
	o := &modelObject{habits: h, readsCountry: m.Rules.KeysOnCountry, now: now, noise: m.noise, history: []state{{from: now(), modified: now().Add(-100 * time.Second), status: 200}}}
	m.Origin.Handle(path, o.ServeHTTP)
	known := http.Header{} // the last response that was a success
	for i, s := range steps {
		switch {
		case s.Wait > 0:
			m.advance(s.Wait)
		case s.Change != 0:
			m.advance(2 * time.Second) // so that dates tell versions apart
			o.mu.Lock()
			o.history = append(o.history, state{from: now(), version: i + 1, modified: now().Add(-time.Second), status: s.Change})
			o.mu.Unlock()
		case s.Outage != nil:
			o.mu.Lock()
			o.outage = *s.Outage
			o.mu.Unlock()
		default:
			got := m.ask(path, h, s, known)
			if fault := o.judge(m.Rules, got); fault != "" {
				return fault, i + 1
			}
			if got.err == nil && got.response.StatusCode == http.StatusOK {
				known = got.response.Header
			}
		}
	}
	return "", len(steps)
}

// advance moves the clock, but not during a refresh, which would then seem to have taken that long.
func (m *modelRig) advance(by time.Duration) {
	for _, n := range m.nodes {
		m.Until("its refreshes have ended", func() bool { return n.Metric("cairn_background_refreshes") == 0 })
	}
	m.Clock.Advance(by)
}

func (m *modelRig) ask(path string, h habits, s step, known http.Header) (got observed) {
	const linkLife = 40 // seconds; links made within half of that are the same
	got.at = m.Clock.Now()
	if h.Expiring {
		path += fmt.Sprint("?until=", got.at.Unix()/(linkLife/2)*(linkLife/2)+linkLife)
	}
	ctx, cancel := context.WithTimeout(m.Context(), scenario.Patience)
	defer cancel()
	got.request, _ = http.NewRequestWithContext(ctx, s.Method, "http://"+m.nodes[s.Node%len(m.nodes)].Addr+path, nil)
	header := s.Header.Clone()
	if value := known.Get(map[string]string{"If-None-Match": "ETag", "If-Modified-Since": "Last-Modified"}[s.Revalidates]); value != "" {
		header.Set(s.Revalidates, value)
	}
	if s.Signs {
		header.Set("Authorization", signature(s.Method, header))
	}
	got.request.Header = header

	got.response, got.err = m.client.RoundTrip(got.request)
	if got.err != nil {
		return got
	}
	defer got.response.Body.Close()
	if s.Dawdles {
		m.advance(2 * linkLife * time.Second)
	}
	got.body, got.err = io.ReadAll(got.response.Body)
	if coding := got.response.Header.Get("Content-Encoding"); coding != "" && got.err == nil && len(got.body) > 0 {
		got.body, got.err = decodeAccepted(got.body, coding, header.Get("Accept-Encoding"))
	}
	return got
}

func decodeAccepted(body []byte, coding, accepted string) ([]byte, error) {
	if !strings.Contains(accepted, coding) {
		return nil, fmt.Errorf("the body is in %s, and the client accepts %q", coding, accepted)
	}
	if coding == "br" {
		return io.ReadAll(brotli.NewReader(bytes.NewReader(body)))
	}
	plain, err := gzip.NewReader(bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(plain)
}

// shrink leaves out each step, and then each field, that the fault does not need.
func (m *modelRig) shrink(h habits, steps []step, fault string) ([]step, string) {
	try := func(fewer []step) {
		if again, taken := m.play(h, fewer); again != "" && taken == len(fewer) {
			steps, fault = fewer, again
		}
	}
	for i := len(steps) - 2; i >= 0; i-- {
		try(slices.Delete(slices.Clone(steps), i, i+1))
	}
	for i := range steps {
		for name := range steps[i].Header {
			fewer := slices.Clone(steps)
			fewer[i].Header = fewer[i].Header.Clone()
			fewer[i].Header.Del(name)
			try(fewer)
		}
	}
	return steps, fault
}

func playModel(t *testing.T, seed uint64) {
	random := rand.New(rand.NewPCG(seed, 14))
	m := newModelRig(t, random)
	for range 20 {
		h, steps := drawHabits(random), make([]step, 24)
		for i := range steps {
			steps[i] = drawStep(random, h)
		}
		if fault, taken := m.play(h, steps); fault != "" {
			steps, fault = m.shrink(h, steps[:taken], fault)
			var text strings.Builder
			for _, s := range steps {
				_ = json.NewEncoder(&text).Encode(s)
			}
			t.Fatalf("%d nodes, %s, HTTP/%s, %+v\n%+v\n%s%s", m.Nodes, m.FrontEnd, m.Protocol, m.Rules, h, &text, fault)
		}
	}
}

// TestModel demands that every answer is one that the origin would have given that client, at a time
// which its headers or the route's settings allow. MODEL_SEED is the first seed, and MODEL_TIME how
// long to go on with further ones.
func TestModel(t *testing.T) {
	t.Parallel()
	playSeeds(t, "MODEL", playModel)
}
