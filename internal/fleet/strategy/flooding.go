package strategy

import "time"

// flooding sends a hunt to all neighbours, and so does each site that lacks the object.
type flooding struct{ seen seenHunts }

func (s *flooding) hunt(v *visit, h Hunt) []Site {
	if !s.seen.add(h.ID) {
		return nil
	}
	if response := v.response(h); response != nil {
		return response
	}
	found := v.scout.Hunt(v.branches(h, v.graph.Neighbours(v.self))...)
	if h.From == "" {
		found = append(found, theOrigin)
	}
	return found
}

func (*flooding) cached(*visit) []Site { return nil }

func (*flooding) forwarded(uint64, Site, time.Time) {}
