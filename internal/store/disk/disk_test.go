//go:build unix

package disk

import (
	"bytes"
	"errors"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func open(t testing.TB, path string) (*Dir, []byte) {
	t.Helper()
	d, records, _, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = d.Close() })
	return d, records
}

func written(t testing.TB, d *Dir, body []byte) (Entry, []byte) {
	t.Helper()
	e := Entry{Key: 1 << 63, ID: 2, Serial: 3, Blocks: BlocksFor(int64(4 + len(body))), Cost: 5}
	_, err := d.Write(e, []byte("head"), body)
	file, readErr := os.ReadFile(d.path(e))
	if err := errors.Join(err, readErr); err != nil {
		t.Fatal(err)
	}
	return e, file
}

// damaged yields a file with each of its bits flipped, and cut at each of its bytes.
func damaged(file []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for bit := range 8 * len(file) {
			flipped := slices.Clone(file)
			if flipped[bit/8] ^= 1 << (bit % 8); !yield(flipped) || !yield(file[:bit/8]) {
				return
			}
		}
	}
}

func TestEveryFlipAndCutOfAnObjectShows(t *testing.T) {
	d, _ := open(t, t.TempDir())
	e, file := written(t, d, []byte("body"))
	if o, err := d.Read(e); err != nil || string(o.Head) != "head" || string(o.Body) != "body" {
		t.Fatalf("read %+v, %v", o, err)
	}
	for spoilt := range damaged(file) {
		if _, err := readObject(bytes.NewReader(spoilt), e.Size()); !errors.Is(err, ErrDamaged) {
			t.Fatalf("%x gave %v", spoilt, err)
		}
	}
}

func TestListingFindsEntriesAndClearsWhatWasHalfWritten(t *testing.T) {
	d, _ := open(t, t.TempDir())
	e, _ := written(t, d, nil)
	half, foreign := d.path(e)+temporary, filepath.Join(filepath.Dir(d.path(e)), "notes")
	if err := errors.Join(os.WriteFile(half, nil, 0o600), os.WriteFile(foreign, nil, 0o600)); err != nil {
		t.Fatal(err)
	}
	entries, err := d.List(ShardOf(e.Key))
	_, halfErr := os.Stat(half)
	if _, foreignErr := os.Stat(foreign); err != nil || !slices.Equal(entries, []Entry{e}) || halfErr == nil || foreignErr != nil {
		t.Errorf("listed %v (%v); the other files: %v, %v", entries, err, halfErr, foreignErr)
	}
}

func TestJournalKeepsItsRecordsAndShowsEveryFlipAndCut(t *testing.T) {
	path := t.TempDir()
	d, _ := open(t, path)
	d.Journal.Change(func(s *State) { *s = State{7, 3} })
	if err := errors.Join(d.Journal.Append([]byte("one")), d.Journal.Append([]byte("tw"), []byte("o")), d.Journal.Sync(), d.Close()); err != nil {
		t.Fatal(err)
	}
	d, records := open(t, path)
	if string(records) != "onetwo" || d.Journal.State() != (State{7, 3}) {
		t.Errorf("it has %q and %+v", records, d.Journal.State())
	}

	file, _ := os.ReadFile(d.Journal.paths[0])
	for spoilt := range damaged(file) {
		if _, _, valid := parseJournal(slices.Clone(spoilt)); valid {
			t.Fatalf("%x passes", spoilt)
		}
	}
	if _, records, valid := parseJournal(append(file, "thr"...)); !valid || string(records) != "onetwo" {
		t.Error("a crash within an append should leave what came before")
	}
}

func TestRecordsOutlastTheProcessWhileASyncHangs(t *testing.T) {
	path := t.TempDir()
	d, _ := open(t, path)
	d.Journal.syncing.Lock()
	defer d.Journal.syncing.Unlock()
	if err := errors.Join(d.Journal.Append([]byte("one")), d.Close()); err != nil {
		t.Fatal(err)
	}
	if _, records := open(t, path); string(records) != "one" {
		t.Errorf("it has %q", records)
	}
}

func TestEveryFlipAndCutOfTheRosterShows(t *testing.T) {
	d, _ := open(t, t.TempDir())
	err := d.WriteRoster([]byte("abc"))
	if roster, readErr := d.ReadRoster(); errors.Join(err, readErr) != nil || string(roster) != "abc" {
		t.Fatalf("read %q: %v, %v", roster, err, readErr)
	}
	file, _ := os.ReadFile(d.rosterPath())
	for spoilt := range damaged(file) {
		err := os.WriteFile(d.rosterPath(), spoilt, 0o600)
		if _, readErr := d.ReadRoster(); err != nil || !errors.Is(readErr, ErrDamaged) {
			t.Fatalf("%x gave %v, %v", spoilt, err, readErr)
		}
	}
}

func TestJournalThatCannotStoreARecordIsNotBelievedLater(t *testing.T) {
	path := t.TempDir()
	d, _ := open(t, path)
	e, _ := written(t, d, nil)
	if err := errors.Join(os.Remove(d.Journal.paths[0]), os.MkdirAll(filepath.Join(d.Journal.paths[0]+temporary, "in the way"), 0o700)); err != nil {
		t.Fatal(err)
	}
	if d.Journal.Append([]byte("lost")) == nil || !d.Journal.NeedsRewrite() || d.Journal.Rewrite([]byte("lost")) == nil {
		t.Fatal("it was stored")
	}
	d.Journal.Abandon()
	if err := errors.Join(d.Close(), os.RemoveAll(d.Journal.paths[0]+temporary)); err != nil {
		t.Fatal(err)
	}
	d, _ = open(t, path)
	if _, err := d.Read(e); err == nil {
		t.Error("an object is still there")
	}
}

func FuzzFiles(f *testing.F) {
	d, _ := open(f, f.TempDir())
	e, object := written(f, d, []byte("body"))
	journal, _ := os.ReadFile(d.Journal.paths[0])
	f.Add(object, e.name(), uint16(1))
	f.Add(journal, "", uint16(100))
	f.Fuzz(func(t *testing.T, file []byte, name string, blocks uint16) {
		if e, valid := parseEntry(name); valid && e.name() != name {
			t.Errorf("%q is taken for %q", name, e.name())
		}
		if o, err := readObject(bytes.NewReader(file), int64(blocks)*blockSize); err == nil && !bytes.HasSuffix(file, o.Body) {
			t.Errorf("the body %q is not in the file", o.Body)
		}
		if h, records, valid := parseJournal(slices.Clone(file)); valid && (!bytes.HasPrefix(file, h.encode()) || len(records) > len(file)-journalHeaderSize) {
			t.Errorf("%+v and %q are not in the file", h, records)
		}
	})
}
