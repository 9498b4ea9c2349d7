package cooperation

import "github.com/cairnproxy/cairn/internal/base/wire"

// Mirror is a [Summary] as a peer sees it: without its counters, and as it was when last
// heard of. It suits a model of a fleet. The zero value has nothing in it.
type Mirror struct{ replica replica }

// Follow brings the mirror up to date, by the message that a peer would get. It returns
// the size of that in bytes, or 0 if nothing has changed.
func (m *Mirror) Follow(s *Summary) int {
	u := s.updateFrom(m.replica.reached())
	if u.to == m.replica.reached() {
		return 0
	}
	var message wire.Writer
	u.encode(&message)
	m.replica.apply(decodeUpdate(wire.NewReader(message)))
	return len(message)
}

// MayHold reports false only if key was not in the summary.
func (m *Mirror) MayHold(key uint64) bool {
	return m.replica.reached() > 0 && m.replica.mayHold(locations(key))
}
