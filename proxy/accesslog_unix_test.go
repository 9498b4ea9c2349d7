//go:build unix

package proxy_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

func TestBlockedAccessLogBlocksNoRequest(t *testing.T) {
	s := scenario.New(t)
	path := filepath.Join(s.TempDir(), "log")
	must(s, unix.Mkfifo(path, 0o600))
	unread, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	must(s, err)
	defer unread.Close()
	s.Origin.On("/a", scenario.Fresh("one"))
	n := s.Alone(func(cfg *config.Config) { cfg.AccessLog = path })

	for i := 0; i < 400 && !s.Failed(); i++ { // more than the pipe and the log's queue hold
		n.Get("/a", "User-Agent: "+strings.Repeat("x", 30<<10)).Is(200, "one")
	}
	s.Until("lines are counted as lost", func() bool { return n.Metric("cairn_access_log_lost_lines_total") > 0 })
	n.Stop() // which the log must not block either
}
