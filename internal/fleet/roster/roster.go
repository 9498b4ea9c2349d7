// Package roster is what a fleet must remember beyond gossip: the members that are absent and may
// come back with old objects, and the ways in which its nodes name objects.
//
// Gossip tells a newcomer nothing of absent members, and soon forgets them. So every node keeps a
// roster, and merges it with its peers'. Of two records of one member, the higher version wins.
package roster

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
)

const (
	// A member without a disk holds up purges for pendingFor, since it may only be cut off.
	pendingFor = 10 * time.Minute
	// A member is forgotten when it has been absent this long.
	memoryPatience, diskPatience = time.Hour, 30 * 24 * time.Hour
	// RecordLifetime is how long an absent member's record is kept, so that a member which returns can
	// learn that it was forgotten.
	RecordLifetime = 60 * 24 * time.Hour
	maxRecords     = 4096
)

// state is what the fleet does about a member while that is absent. The values are stored, and sent.
type state uint8

const (
	expected   state = iota // it may be serving, so purges are pending on it
	stopped                 // it is not serving, but unsafe requests are noted for it
	departed                // it has left with no disk, so nothing of it can come back
	forgotten               // nothing is noted for it any more
	writtenOff              // an unsafe request has since gone unnoted
)

// record is about a member that has a disk, or has failed at some time.
type record struct {
	version uint64
	facts
	// writeOffs counts the times that the member was written off. A member that returns and finds it
	// raised must distrust its objects.
	writeOffs   uint64
	absentSince time.Time // zero while this node sees it alive
}

type facts struct {
	state              state
	disk, firstRelease bool
	site               string
	peer               netip.AddrPort
}

func (r *record) set(f facts) {
	if r.facts != f {
		r.facts, r.version = f, r.version+1
	}
}

func (r *record) setState(s state) {
	f := r.facts
	f.state = s
	r.set(f)
}

// Absentee is a member that is not there, and may come back with old objects.
type Absentee struct {
	cooperation.Member
	For time.Duration
	// Stopped says that its process has ended, and Pending that purges are unconfirmed without it.
	Stopped, Pending bool
}

// View is a roster at one moment. It is immutable.
type View struct {
	Digest    uint64
	Absentees []Absentee // by name
	Namings   []string   // the latest first

	anyForgotten bool
}

// Options configure a Roster.
type Options struct {
	Self string
	Now  func() time.Time
	// Changed is called when the digest has changed. It must not block.
	Changed func()
}

// Roster is safe for concurrent use.
type Roster struct {
	opts Options
	view atomic.Pointer[View]

	mu      sync.Mutex
	records map[string]*record
	namings map[string]usage
	alive   map[string]bool
}

// New returns an empty roster.
func New(opts Options) *Roster {
	r := &Roster{opts: opts, records: map[string]*record{}, namings: map[string]usage{}}
	r.view.Store(&View{})
	return r
}

// View returns the roster as it is now.
func (r *Roster) View() *View { return r.view.Load() }

// change runs f under the lock, and publishes the result.
func (r *Roster) change(f func(now time.Time)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.opts.Now()
	f(now)
	r.expireRecords(now)
	r.expireNamings(now)

	v := &View{Digest: r.digest(), Namings: r.latestNamings()}
	for _, name := range slices.Sorted(maps.Keys(r.records)) {
		switch record := r.records[name]; {
		case record.absentSince.IsZero():
		case record.state <= stopped:
			v.Absentees = append(v.Absentees, record.absentee(name, now))
		case record.state == forgotten:
			v.anyForgotten = true
		}
	}
	if r.view.Swap(v).Digest != v.Digest {
		r.opts.Changed()
	}
}

func (r *record) absentee(name string, now time.Time) Absentee {
	m := cooperation.Member{Name: name, Status: cooperation.Failed, Peer: r.peer, Persistent: r.disk, Site: r.site, Protocol: cooperation.Protocol}
	if r.state == stopped && r.disk {
		m.Status = cooperation.Left
	}
	if r.firstRelease {
		m.Protocol = 1
	}
	absence := now.Sub(r.absentSince)
	return Absentee{Member: m, For: absence, Stopped: r.state == stopped, Pending: r.state == expected && (r.disk || absence < pendingFor)}
}

// Observe brings the roster into line with the members that gossip lists.
func (r *Roster) Observe(members []cooperation.Member) {
	r.change(func(time.Time) {
		r.alive = map[string]bool{}
		for _, m := range members {
			r.alive[m.Name] = m.Status == cooperation.Alive
			r.observe(m)
		}
	})
}

func (r *Roster) observe(m cooperation.Member) {
	seen := facts{expected, m.Persistent, m.Protocol < cooperation.Protocol, m.Site, m.Peer}
	known := r.records[m.Name]
	if known == nil {
		if !m.Persistent && m.Status != cooperation.Failed {
			return
		}
		known = &record{version: 1, facts: seen}
		r.records[m.Name] = known
	}
	switch {
	case m.Status == cooperation.Alive:
		known.set(seen)
	case m.Status == cooperation.Failed, known.state > stopped:
	case known.disk:
		known.setState(stopped)
	default:
		known.setState(departed)
	}
}

func (r *Roster) expireRecords(now time.Time) {
	for name, record := range r.records {
		if r.alive[name] || name == r.opts.Self {
			record.absentSince = time.Time{}
			continue
		}
		if record.absentSince.IsZero() {
			record.absentSince = now
		}
		switch absence := now.Sub(record.absentSince); {
		case absence > RecordLifetime:
			delete(r.records, name)
		case record.state <= stopped && (absence > diskPatience || (!record.disk && absence > memoryPatience)):
			record.setState(forgotten)
		}
	}
	if len(r.records) <= maxRecords {
		return
	}
	// The order depends on no clock, so that all nodes drop the same.
	worth := func(name string) (worth int) {
		if record := r.records[name]; record.state <= stopped {
			worth = 2
		}
		if r.records[name].disk {
			worth++
		}
		return worth
	}
	names := slices.SortedFunc(maps.Keys(r.records), func(a, b string) int { return cmp.Or(cmp.Compare(worth(b), worth(a)), cmp.Compare(a, b)) })
	for _, name := range names[maxRecords:] {
		delete(r.records, name)
	}
}

// NoteStopped records that the process of an absent member without a disk has ended.
func (r *Roster) NoteStopped(name string) {
	r.change(func(time.Time) {
		if record := r.records[name]; record != nil && record.state == expected && !r.alive[name] {
			record.setState(stopped)
		}
	})
}

// The errors of Forget.
var (
	ErrUnknown = errors.New("no member has that name")
	ErrAlive   = errors.New("that member is alive; stop it first")
)

// Forget has the fleet wait no longer for a member.
func (r *Roster) Forget(name string) (err error) {
	r.change(func(time.Time) {
		alive, listed := r.alive[name]
		switch known := r.records[name]; {
		case alive || name == r.opts.Self:
			err = ErrAlive
		case known == nil && !listed:
			err = ErrUnknown
		case known == nil:
			r.records[name] = &record{version: 1, facts: facts{state: forgotten}}
		case known.state < forgotten:
			known.setState(forgotten)
		}
	})
	return err
}

// IsForgotten reports whether a member is absent, and no longer waited for.
func (r *Roster) IsForgotten(name string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	record := r.records[name]
	return record != nil && record.state >= forgotten && !record.absentSince.IsZero()
}

// WriteOff records that the forgotten members have missed the purge of an unsafe request. It reports
// whether there were any that had not been written off already.
func (r *Roster) WriteOff() bool {
	if !r.View().anyForgotten {
		return false
	}
	r.change(func(time.Time) {
		for _, record := range r.records {
			if record.state == forgotten && !record.absentSince.IsZero() {
				record.setState(writtenOff)
				record.writeOffs++
			}
		}
	})
	return true
}

// WriteOffs returns how often a member has been written off.
func (r *Roster) WriteOffs(name string) uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	if record := r.records[name]; record != nil {
		return record.writeOffs
	}
	return 0
}
