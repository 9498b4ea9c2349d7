//go:build unix

package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// With room for two of these, LRU misses all but the second a.
const smallTrace = "time,key,size\n0,a,100\n1,b,100\n2,a,100\n3,c,100\n4,b,100\n5,d,100\noops\n"

func TestReplayFromStandardInputPrintsOneObject(t *testing.T) {
	t.Parallel()
	p := start(t, "replay - --policy lru --capacity 50% --json", strings.NewReader(smallTrace))
	status := p.status()
	warnings, text, _ := strings.Cut(p.text(), "{")
	var got replayRun
	if err := json.Unmarshal([]byte("{"+text), &got); err != nil || status != 0 {
		t.Fatalf("%d, %v:\n%s", status, err, p.text())
	}
	if got.CapacityBytes != 200 || got.ObjectMissRatio != 5.0/6 || got.BadLines != 1 || !strings.Contains(warnings, "line 8:") {
		t.Errorf("got %+v after %q", got, warnings)
	}
}

func TestReplayMergesFilesAndSaysHowItReadThem(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	table, log := filepath.Join(dir, "a\x1b.csv"), filepath.Join(dir, "b.json")
	for file, text := range map[string]string{
		table: "time,page,bytes\n1,/a,100\n3,/a,100\n",
		log:   `{"ts":2,"page":"/b","size":100}`,
	} {
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	run := "replay " + table + " " + log + " --policy lru --capacity 100 --column key=page"

	// The request for /b comes between those for /a, so all three miss.
	expect(t, run, 0, `(?s)a\\x1b.csv" as CSV \(key: page, no query, no host, size: bytes, no status.*JSON lines.*merged by time.*100.0%`)
	expect(t, run+" --json", 0, `(?s)^\{.*"misses": 3.*"format": "CSV".*"size": "bytes".*"order": "by-time"`)
	expect(t, run+" --plot "+table, exitUsage, `being read`)
	expect(t, run+",colour=red", exitUsage, `use one of key, query`)
	expect(t, run+",size=sent", exitFailure, `no column "sent"`)
}

func TestReplayComparesPoliciesAndDrawsThem(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	file, picture := filepath.Join(dir, "trace.csv"), filepath.Join(dir, "misses.svg")
	if err := os.WriteFile(file, []byte(smallTrace), 0o600); err != nil {
		t.Fatal(err)
	}

	expect(t, "replay "+file+" --policy lru,belady --capacity 200,1KiB --plot "+picture, 0, `(?s)lru +200 +200 B +83.3%.*belady +1KiB +1.0 KiB +66.7%`)
	if svg, err := os.ReadFile(picture); err != nil || strings.Count(string(svg), "<circle") != 4 {
		t.Errorf("the plot is %s (%v)", svg, err)
	}
	expect(t, "replay "+file+" --json", 0, `(?s)\[.*"capacity": "1%".*"capacity": "50%"`)
	expect(t, "replay "+file+" --plot "+file, exitUsage, `being read`)
	expect(t, "replay "+file+" --capacity 0", exitUsage, `not a capacity`)
	expect(t, "replay "+file+" --capacity= --plot "+picture, exitUsage, `cannot be empty`)
	expect(t, "replay "+file+" --policy=", exitUsage, `cannot be empty`)
	expect(t, "replay "+file+" --policy best", exitUsage, `s3-fifo`)
	expect(t, "replay "+picture, exitFailure, `^cairn: \S+: its format is unknown .*expected a CSV.*\n$`)
}
