package main

import (
	"context"
	"fmt"
	"log/slog"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/store/filetier"
)

// overhead is memory that a node may use beside its budget.
type overhead struct {
	key, what, size string
}

// overheadsOf returns what the settings add to the budget. docs/operations.md has the same figures.
func overheadsOf(cfg config.Config) []overhead {
	const (
		bytesPerFile, smallestFile = filetier.EntrySize, 4 << 10
		// The index of the log may take half as much as the log, while the sweeps are behind.
		usualLog, largestLog = purge.DefaultSize / 16, purge.DefaultSize * 3 / 2
	)
	bytes := func(size config.Size) string { return humanize.IBytes(uint64(size)) }
	overheads := []overhead{{
		"purge-log", "the log of purges",
		fmt.Sprintf("up to %s, or %s in a burst or while a member is absent", bytes(usualLog), bytes(largestLog)),
	}}
	if cfg.Disk != "" {
		overheads = append(overheads, overhead{
			"disk-index", "the disk's index",
			fmt.Sprintf("%d bytes a file, which is %s if objects average 100 KiB, and at most %s", bytesPerFile,
				bytes(cfg.DiskSize/(100<<10)*bytesPerFile), bytes(cfg.DiskSize/smallestFile*bytesPerFile)),
		})
	}
	if cfg.InFleet() {
		overheads = append(overheads, overhead{"summaries", "peers' summaries", "up to 3.5 bytes for each object in a peer's memory or on its disk, and at most 8 MiB a peer"})
	}
	return overheads
}

func logOverheads(logger *slog.Logger, cfg config.Config) {
	var attrs []slog.Attr
	for _, o := range overheadsOf(cfg) {
		attrs = append(attrs, slog.String(o.key, o.size))
	}
	logger.LogAttrs(context.Background(), slog.LevelInfo, "memory beside the budget", attrs...)
}

// overheadsAsComments returns lines that can follow a YAML file.
func overheadsAsComments(cfg config.Config) string {
	var text strings.Builder
	fmt.Fprintf(&text, "# Beside the %s of memory, the node uses:\n", cfg.Memory)
	for _, o := range overheadsOf(cfg) {
		fmt.Fprintf(&text, "#   for %s, %s\n", o.what, o.size)
	}
	return text.String()
}
