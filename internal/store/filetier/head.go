package filetier

import (
	"fmt"
	"time"

	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// encodeHead returns the head of a file, in disk format 1. Its length does not depend on
// the purge generation.
func encodeHead(h *store.Head, purgeGeneration uint64) []byte {
	var w wire.Writer
	w.Fixed(purgeGeneration)
	w.Fixed(uint64(h.Freshness.Born.UnixNano()))
	h.Encode(&w, h.Freshness.Born)
	return w
}

// decodeHead reads what encodeHead wrote. The time for which the node was down is part of
// the object's age.
func decodeHead(encoded []byte, now time.Time) (*store.Head, error) {
	r := wire.NewReader(encoded)
	purgeGeneration, born := r.Fixed(), time.Unix(0, int64(r.Fixed()))
	head := store.DecodeHead(r, now.Add(-max(now.Sub(born), 0)))
	if r.Err() != nil {
		return nil, fmt.Errorf("%w: %w", disk.ErrDamaged, r.Err())
	}
	head.PurgeGeneration = purgeGeneration
	return head, nil
}
