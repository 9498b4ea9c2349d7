package roster

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/internal/base/wire"
)

// Encode returns the roster for a peer or a file, so a change here changes both formats.
func (r *Roster) Encode() []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.opts.Now()
	return r.encode(func(t time.Time) time.Duration {
		if t.IsZero() {
			return 0
		}
		return max(now.Sub(t), 0)
	})
}

func (r *Roster) digest() uint64 {
	return xxhash.Sum64(r.encode(func(time.Time) time.Duration { return 0 }))
}

func (r *Roster) encode(ageOf func(time.Time) time.Duration) []byte {
	var w wire.Writer
	w.Count(len(r.records))
	for _, name := range slices.Sorted(maps.Keys(r.records)) {
		record := r.records[name]
		w.Text(name)
		w.Uint(record.version)
		w.Uint(record.writeOffs)
		w.Duration(ageOf(record.absentSince))
		w = append(w, record.bytes()...)
	}
	w.Count(len(r.namings))
	for _, naming := range slices.Sorted(maps.Keys(r.namings)) {
		w.Text(naming)
		w.Uint(r.namings[naming].version)
		w.Duration(ageOf(r.namings[naming].at))
	}
	return w
}

func (f facts) bytes() []byte {
	var w wire.Writer
	w.Byte(byte(f.state))
	w.Bool(f.disk)
	w.Bool(f.firstRelease)
	w.Text(f.site)
	peer, _ := f.peer.MarshalText() // it never fails
	w.Text(string(peer))
	return w
}

// Merge takes in what [Roster.Encode] has returned at some node. After an error nothing has changed.
func (r *Roster) Merge(encoded []byte) error {
	records, namings, err := decode(encoded, r.opts.Now())
	if err != nil {
		return err
	}
	r.change(func(time.Time) {
		for name, theirs := range records {
			if ours := r.records[name]; ours != nil {
				theirs.merge(ours)
			}
			r.records[name] = theirs
		}
		for naming, theirs := range namings {
			if theirs.version > r.namings[naming].version {
				r.namings[naming] = theirs
			}
		}
	})
	return nil
}

func (r *record) merge(other *record) {
	if cmp.Or(cmp.Compare(other.version, r.version), bytes.Compare(other.bytes(), r.bytes())) > 0 {
		r.version, r.facts = other.version, other.facts
	}
	r.writeOffs = max(r.writeOffs, other.writeOffs)
	// The node that has seen the member last knows best how long it has been absent.
	if other.absentSince.IsZero() || other.absentSince.After(r.absentSince) {
		r.absentSince = other.absentSince
	}
}

func decode(encoded []byte, now time.Time) (map[string]*record, map[string]usage, error) {
	const maxVersion = 1 << 62
	r, records, namings := wire.NewReader(encoded), map[string]*record{}, map[string]usage{}
	for range r.Count(9) {
		name := r.Text()
		next := &record{version: r.Uint(), writeOffs: r.Uint(), absentSince: now.Add(-r.Duration())}
		next.facts = facts{state: state(r.Byte()), disk: r.Bool(), firstRelease: r.Bool(), site: r.Text()}
		r.Require(next.peer.UnmarshalText(r.Bytes()) == nil && next.state <= writtenOff && next.version < maxVersion)
		records[name] = next
	}
	for range r.Count(3) {
		naming := r.Text()
		namings[naming] = usage{r.Uint(), now.Add(-r.Duration())}
		r.Require(namings[naming].version < maxVersion)
	}
	return records, namings, r.Err()
}
