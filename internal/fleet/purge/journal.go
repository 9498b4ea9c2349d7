package purge

import (
	"maps"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/base/wire"
)

// Journal stores records, and returns once they would outlast a crash. It may call all
// instead, for records that stand for everything so far.
type Journal func(records []byte, all func() []byte)

// The kinds of record. They are part of the disk format.
const (
	floorRecord  byte = iota + 1 // the generation before the first entry
	issuerRecord                 // an issuer, of which no entry is held yet
	entryRecord
)

func writeIssuer(w *wire.Writer, i *issuer) {
	w.Byte(issuerRecord)
	w.Fixed(i.id)
	w.Uint(i.lost())
	w.Uint(i.lostAt)
	w.Int(i.active.UnixNano())
}

func writeEntry(w *wire.Writer, e entry, by *issuer) {
	w.Byte(entryRecord)
	w.Byte(byte(e.Kind))
	w.Bool(e.Soft)
	w.Text(e.Value)
	w.Int(e.at)
	w.Bool(by != nil)
	if by != nil {
		w.Fixed(by.id)
		w.Int(by.active.UnixNano())
	}
}

// records returns the whole log.
func (l *Log) records() []byte {
	w := wire.Writer{floorRecord}
	w.Uint(l.floor.Load())
	holders := map[uint64]*issuer{}
	for _, id := range slices.Sorted(maps.Keys(l.issuers)) {
		writeIssuer(&w, l.issuers[id])
		for _, generation := range l.issuers[id].held {
			holders[generation] = l.issuers[id]
		}
	}
	for i, e := range l.entries {
		writeEntry(&w, e, holders[l.floor.Load()+uint64(i)+1])
	}
	return w
}

// Restore fills an empty log from what was given to its journal, and from then on puts no
// entry into force before journal has it. After an error the log must not be used.
func (l *Log) Restore(records []byte, journal Journal) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := wire.NewReader(records)
	for r.More() {
		switch r.Byte() {
		case floorRecord:
			floor := r.Uint()
			r.Require(len(l.entries) == 0 && floor < 1<<62)
			l.floor.Store(floor)
		case issuerRecord:
			i := &issuer{id: r.Fixed(), applied: r.Uint(), lostAt: r.Uint(), active: time.Unix(0, r.Int())}
			l.issuers[i.id] = i
		case entryRecord:
			l.restoreEntry(r)
		default:
			r.Require(false)
		}
	}
	if r.Err() == nil {
		l.publish()
		l.journal = journal
	}
	return r.Err()
}

func (l *Log) restoreEntry(r *wire.Reader) {
	e := entry{Rule: Rule{Kind: Kind(r.Byte()), Soft: r.Bool(), Value: r.Text()}, at: r.Int()}
	r.Require(e.Kind >= URL && e.Kind <= All)
	if r.Err() != nil {
		return
	}
	if r.Bool() {
		id := r.Fixed()
		if l.issuers[id] == nil {
			l.issuers[id] = &issuer{id: id}
		}
		e.issuer = l.issuers[id]
		e.issuer.active = time.Unix(0, r.Int())
	}
	l.append(e)
}

// Flush calls the journal with no new records, so that it can store what else it has.
func (l *Log) Flush() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.flush()
}

func (l *Log) flush() {
	if l.journal != nil {
		l.journal(l.unjournaled, l.records)
	}
	l.unjournaled = nil
}
