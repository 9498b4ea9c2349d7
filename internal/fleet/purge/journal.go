package purge

import (
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/base/wire"
)

// The kinds of record. They are part of the disk format.
const (
	floorRecord1 byte = iota + 1 // these three are of format 1
	issuerRecord1
	entryRecord1

	stateRecord   // the generation, how far the log is trimmed, and its horizon
	issuerRecord  // all about an issuer but its entries
	entriesRecord // some entries of an issuer, or of none if its id is 0
)

// maxUnstored bounds the records that wait for a disk. Beyond it, the whole log is stored anew.
const maxUnstored = 16 << 20

// journal collects the records that have yet to be stored. A nil one collects nothing.
type journal struct {
	records, scratch wire.Writer
	afresh           bool // records are missing, so only a snapshot will do
}

func (j *journal) noteIssuer(i *issuer) {
	if j != nil && !j.afresh {
		writeIssuer(&j.records, i)
	}
}

func (j *journal) noteEntry(i *issuer, e entry) {
	if j == nil || j.afresh {
		return
	}
	j.scratch = j.scratch[:0]
	e.encode(&j.scratch)
	writeEntriesHead(&j.records, i, len(j.scratch))
	j.records = append(j.records, j.scratch...)
	if len(j.records) > maxUnstored {
		j.startAfresh()
	}
}

func (j *journal) startAfresh() {
	if j != nil {
		j.records, j.afresh = nil, true
	}
}

func writeIssuer(w *wire.Writer, i *issuer) {
	w.Byte(issuerRecord)
	w.Fixed(i.id)
	for _, number := range []uint64{i.applied, i.whole, i.owed, i.lost, i.lostGeneration} {
		w.Uint(number)
	}
	w.Int(i.lostAt)
	w.Int(i.active.UnixMilli())
}

func writeEntriesHead(w *wire.Writer, i *issuer, size int) {
	w.Byte(entriesRecord)
	w.Fixed(i.id)
	w.Count(size)
}

// Records are some of the log as it is stored.
type Records struct {
	Parts      [][]byte // to be joined
	Whole      bool     // they stand for everything so far, and not only for what is new
	Generation uint64   // that they bring the log to
}

// TakeRecords returns what has happened since the last call, or the whole log if that is wanted or
// needed. The log must have been restored.
func (l *Log) TakeRecords(whole bool) Records {
	l.mu.Lock()
	defer l.mu.Unlock()
	taken := Records{Whole: whole || l.journal.afresh, Generation: l.generation}
	if taken.Whole {
		taken.Parts = l.snapshot()
	} else if len(l.journal.records) > 0 {
		taken.Parts = [][]byte{l.journal.records}
	}
	l.journal.records, l.journal.afresh = nil, false
	return taken
}

// snapshot returns records for the whole log. They share the blocks' memory, which is safe since no
// byte of a block ever changes.
func (l *Log) snapshot() (parts [][]byte) {
	w := wire.Writer{stateRecord}
	w.Uint(l.generation)
	w.Uint(l.trimmedTo)
	w.Fixed(l.horizon.Issuer)
	w.Uint(l.horizon.Sequence)
	w.Int(l.horizon.at.UnixMilli())
	for _, i := range l.issuers {
		writeIssuer(&w, i)
	}
	parts = append(parts, w)
	for _, i := range append(slices.Clip(l.issuers), &l.local) {
		for _, b := range i.entries {
			var head wire.Writer
			writeEntriesHead(&head, i, len(b.data))
			parts = append(parts, head, b.data)
		}
	}
	return parts
}

// Stored is what a disk has kept.
type Stored struct {
	Records []byte
	// Swept is the generation up to which all the disk's objects have been checked against the purges.
	Swept uint64
	// IsNew says that the disk has no objects.
	IsNew bool
}

// Restore fills an empty log, and from then on collects records for [Log.TakeRecords].
// After an error the log must not be used.
func (l *Log) Restore(from Stored) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := restorer{Log: l, Reader: wire.NewReader(from.Records), swept: from.Swept, now: l.opts.Now()}
	for r.More() {
		r.record()
	}
	if r.Err() != nil {
		return r.Err()
	}
	l.index.floor, l.journal = min(max(l.trimmedTo, from.Swept), l.generation), &journal{}
	if !from.IsNew {
		l.index.emptyAt = time.Time{} // the clock may have been set since the files were written
	}
	l.publish()
	return nil
}

// maxNumber keeps generations and sequence numbers from overflowing.
const maxNumber = 1 << 62

type restorer struct {
	*Log
	*wire.Reader
	swept uint64
	now   time.Time
}

func (r restorer) number() uint64 {
	n := r.Uint()
	r.Require(n < maxNumber)
	return n
}

func (r restorer) record() {
	switch kind := r.Byte(); kind {
	case stateRecord:
		r.generation, r.trimmedTo = max(r.generation, r.number()), r.number()
		r.horizon = horizon{Position{r.Fixed(), r.number()}, time.UnixMilli(r.Int())}
	case issuerRecord:
		i := r.issuerOf(r.Fixed())
		i.applied, i.whole, i.owed, i.lost, i.lostGeneration = r.number(), r.number(), r.number(), r.number(), r.number()
		i.lostAt, i.active = r.Int(), time.UnixMilli(r.Int())
		r.Require(i.id != 0)
	case entriesRecord:
		i := &r.local
		if id := r.Fixed(); id != 0 {
			i = r.issuerOf(id)
		}
		entries := wire.NewReader(r.Bytes())
		for entries.More() && r.Err() == nil {
			e := decodeEntry(entries)
			r.Require(entries.Err() == nil)
			r.restore(i, e)
		}
	default:
		r.recordOfFormat1(kind)
	}
}

func (r restorer) restore(i *issuer, e entry) {
	r.Require(((e.Kind >= URL && e.Kind <= All) || e.Kind == missed) && e.generation < maxNumber && e.sequence < maxNumber)
	if r.Err() != nil {
		return
	}
	r.hold(i, e)
	if e.generation > r.swept {
		r.index.add(e, r.now)
	}
}

// recordOfFormat1 reads a log in which entries have no numbers, but follow each other without gaps.
func (r restorer) recordOfFormat1(kind byte) {
	switch kind {
	case floorRecord1:
		r.Require(r.size == 0)
		r.trimmedTo = r.number()
		r.generation = r.trimmedTo
	case issuerRecord1:
		i := r.issuerOf(r.Fixed())
		i.lost, i.lostGeneration, i.active = r.number(), r.number(), time.Unix(0, r.Int())
		i.applied, i.whole, i.lostAt = i.lost, i.lost, i.active.UnixMilli()
		r.local.entries, i.entries = append(r.local.entries, i.entries...), nil
		r.Require(i.id != 0)
	case entryRecord1:
		e := entry{Rule: Rule{Kind: Kind(r.Byte()), Soft: r.Bool(), Value: r.Text()}, generation: r.generation + 1, at: time.Unix(0, r.Int()).UnixMilli()}
		i := &r.local
		if r.Bool() {
			i = r.issuerOf(r.Fixed())
			i.active, i.whole, e.sequence = time.Unix(0, r.Int()), i.applied+1, i.applied+1
			r.Require(i.id != 0)
		}
		r.restore(i, e)
	default:
		r.Require(false)
	}
}
