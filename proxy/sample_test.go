//go:build unix

package proxy_test

import (
	"archive/zip"
	"bytes"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
	"github.com/cairnproxy/cairn/proxy"
)

// Every release must open the sample of each format that has been released, so those files
// never change. If this test fails, so will the directories of users. To make the sample of
// a new format, run one of its cases with CAIRN_WRITE_SAMPLE set to the file's name.
func TestStoredSamplesStillOpen(t *testing.T) {
	t.Parallel()
	for _, sample := range []string{"disk-v1.zip", "disk-v2.zip"} {
		t.Run(sample, func(t *testing.T) { openSample(scenario.New(t), "testdata/"+sample) })
	}
}

func openSample(s *Scenario, sample string) {
	dir := s.TempDir()
	start := func(transport roundTripper) *scenario.Node {
		s.Tune = proxy.WithTransport(transport)
		return s.Alone(smallSegments, func(cfg *config.Config) { cfg.Origin, cfg.Disk = "http://sample.example", dir })
	}
	if name := os.Getenv("CAIRN_WRITE_SAMPLE"); name != "" {
		writeSample(s, start(sampleOrigin), dir, name)
		return
	}
	archive, err := zip.OpenReader(sample)
	if err != nil {
		s.Fatal(err)
	}
	defer archive.Close()
	if err := os.CopyFS(dir, archive); err != nil {
		s.Fatal(err)
	}

	s.Clock.Advance(time.Minute)
	n := start(func(*http.Request) (*http.Response, error) { return nil, errors.New("the origin is gone") })
	for target, size := range sampleSizes() {
		r := n.Get(target, "Accept-Language: en")
		switch target {
		case "/purged":
			r.HasStatus(502)
		case "/stale":
			r.Is(200, sampleBody(target+"en", size)).Says("fwd=stale")
		default:
			r.Is(200, sampleBody(target+"en", size)).IsHit().Has("Age", "60").Has("ETag", `"1"`)
		}
	}
	n.Get("/small?a=1", "Accept-Language: fr").Is(200, sampleBody("/small?a=1fr", 100)).IsHit()
	n.PurgeBy(`{"tag": "/large"}`).HasStatus(200)
	n.Get("/large", "Accept-Language: en").HasStatus(502)
	if damaged := n.Metric("cairn_disk_errors_total"); damaged != 0 {
		s.Errorf("%v files failed", damaged)
	}
}

func sampleSizes() map[string]int {
	return map[string]int{"/small?a=1": 100, "/empty": 0, "/large": 100_000, "/segmented": mib + 5, "/purged": 10, "/stale": 10}
}

func sampleBody(of string, size int) string { return strings.Repeat(of, size/len(of)+1)[:size] }

func sampleOrigin(r *http.Request) (*http.Response, error) {
	w, target := httptest.NewRecorder(), r.URL.RequestURI()
	for name, value := range map[string]string{"Cache-Control": "max-age=3600", "ETag": `"1"`, "Vary": "Accept-Language", "Surrogate-Key": target} {
		w.Header().Set(name, value)
	}
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(sampleBody(target+r.Header.Get("Accept-Language"), sampleSizes()[target])))
	return w.Result(), nil
}

func writeSample(s *Scenario, n *scenario.Node, dir, name string) {
	n.PurgeBy(`{"prefix": "{node}/earlier/"}`).HasStatus(200)
	for target := range sampleSizes() {
		n.Get(target, "Accept-Language: en").HasStatus(200)
	}
	n.Get("/small?a=1", "Accept-Language: fr").HasStatus(200)
	s.Until("all is written", func() bool { return len(filesIn(dir, "objects")) == 9 && len(filesIn(dir, ".tmp")) == 0 })
	n.PurgeBy(`{"tag": "/purged"}`).HasStatus(200)
	n.PurgeBy(`{"tag": "/stale", "soft": true}`).HasStatus(200)

	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	if err := errors.Join(archive.AddFS(os.DirFS(dir)), archive.Close(), os.WriteFile(name, packed.Bytes(), 0o644)); err != nil {
		s.Fatal(err)
	}
}
