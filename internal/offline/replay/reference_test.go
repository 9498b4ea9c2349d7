package replay

import (
	"compress/gzip"
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/cairnproxy/cairn/eviction"
)

// cell is a real trace at one capacity.
type cell struct {
	name     string
	trace    []Request
	capacity int64
}

func (c cell) missPercent(policy Policy) float64 {
	got := run(policy, c.capacity, c.trace)
	return 100 * float64(got.Misses) / float64(got.Requests)
}

// referenceCells returns each trace at 1% and at 10% of its distinct bytes.
func referenceCells(t *testing.T, names ...string) (cells []cell) {
	folder := os.Getenv("CAIRN_TRACES")
	if folder == "" {
		t.Skip("CAIRN_TRACES does not name a folder of traces")
	}
	for _, name := range names {
		trace := readTrace(t, filepath.Join(folder, name+".csv.gz"))
		bytes := distinctBytes(trace)
		cells = append(cells, cell{name + " at 1%", trace, bytes / 100}, cell{name + " at 10%", trace, bytes / 10})
	}
	return cells
}

func readTrace(t *testing.T, path string) (trace []Request) {
	must := func(err error) {
		if err != nil {
			t.Fatalf("%s: %v", path, err)
		}
	}
	file, err := os.Open(path)
	must(err)
	defer file.Close()
	plain, err := gzip.NewReader(file)
	must(err)
	rows, err := csv.NewReader(plain).ReadAll()
	must(err)
	for _, row := range rows[1:] {
		key, err := strconv.ParseUint(row[1], 10, 64)
		must(err)
		size, err := strconv.ParseInt(row[2], 10, 64)
		must(err)
		trace = append(trace, Request{Key: key, Size: size})
	}
	return trace
}

func allCells(t *testing.T) []cell {
	return referenceCells(t, "epa", "nasa", "web07", "web12", "ormbusy")
}

// The figures come from a separate simulator.
func TestReferenceMisses(t *testing.T) {
	cells := allCells(t)
	for _, tt := range []struct {
		policy    Policy
		tolerance float64
		want      [10]float64
	}{
		{lru, 0.1, [...]float64{45.5, 24.0, 47.3, 19.6, 60.9, 44.3, 60.3, 31.5, 28.8, 19.1}},
		{Belady, 0.1, [...]float64{28.8, 15.6, 25.2, 10.1, 46.6, 31.9, 41.5, 20.0, 22.7, 13.2}},
		{s3FIFO, 1, [...]float64{32.1, 18.1, 28.2, 15.4, 56.2, 41.9, 59.0, 27.7, 32.3, 17.9}},
		{Policy(eviction.Sieve), 1, [...]float64{41.5, 20.9, 40.8, 16.0, 57.7, 42.1, 59.7, 28.3, 36.0, 19.1}},
		{Policy(eviction.GDSF), 1, [...]float64{23.9, 13.7, 21.6, 9.0, 57.0, 42.5, 56.7, 28.1, 30.9, 17.8}},
		{Policy(eviction.CostValueClassic), 1, [...]float64{45.6, 23.5, 47.2, 19.5, 58.8, 42.8, 58.7, 29.2, 28.8, 18.5}},
	} {
		for i, c := range cells {
			if got := c.missPercent(tt.policy); math.Abs(got-tt.want[i]) > tt.tolerance {
				t.Errorf("%v on %s: %.2f, want %v ± %v", tt.policy, c.name, got, tt.want[i], tt.tolerance)
			}
		}
	}
}

func TestReferenceRivalsAreBeaten(t *testing.T) {
	best := [...]float64{23.9, 13.7, 21.6, 9.0, 56.2, 41.9, 56.7, 27.7, 28.8, 17.8}
	wins := 0
	for i, c := range allCells(t) {
		got := c.missPercent(costValue)
		t.Logf("%s: %.2f, beside %v", c.name, got, best[i])
		if got <= best[i] {
			wins++
		} else if got > 1.1*best[i] {
			t.Errorf("%s: over 10%% more misses than the best rival", c.name)
		}
	}
	if wins < 7 {
		t.Errorf("at or below the best rival in %d cells, want 7", wins)
	}
}

func TestReferenceByteMisses(t *testing.T) {
	for _, c := range referenceCells(t, "epa", "nasa", "erddap", "elastic") {
		got := byteMisses(costValue, c.capacity, c.trace)
		rival, best := bestRival(c.capacity, c.trace)
		t.Logf("%s: %.1f, beside %.1f for %v", c.name, got, best, rival)
		if got > best+1 {
			t.Errorf("%s: over a point behind %v", c.name, rival)
		}
	}
}

func TestReferenceRefetchCost(t *testing.T) {
	var mean float64
	cells := allCells(t)
	for _, c := range cells {
		trace := withCosts(c.trace)
		saved := 100 * (1 - run(costValue, c.capacity, trace).MissedCost/run(s3FIFO, c.capacity, trace).MissedCost)
		t.Logf("%s: %.1f%% below S3-FIFO", c.name, saved)
		if mean += saved / float64(len(cells)); saved <= 0 {
			t.Errorf("%s: nothing saved", c.name)
		}
	}
	if mean < 10 {
		t.Errorf("saved %.1f%% on average, want 10%%", mean)
	}
}
