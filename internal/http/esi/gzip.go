package esi

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"io"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/klauspost/compress/flate"
)

// Piece is some text of a page.
type Piece struct {
	Text     []byte
	shared   bool
	deflated *atomic.Pointer[[]byte]
}

// Piece returns the text of a part, from the body that was parsed. shared says that the text may be
// compressed: it holds no secret of one client, or the origin would compress it anyway.
func (p Part) Piece(body []byte, shared bool) Piece {
	return Piece{Text: body[p.Start:p.End], shared: shared, deflated: p.deflated}
}

// Deflaters are kept for reuse, since each takes most of a megabyte. The zero value is ready.
type Deflaters struct{ pool sync.Pool }

// deflate returns a piece as deflate blocks that can follow any others: they refer to no earlier
// text, and end on a byte boundary.
func (d *Deflaters) deflate(p Piece) []byte {
	if !p.shared {
		return stored(p.Text)
	}
	if known := p.deflated.Load(); known != nil {
		return *known
	}
	var blocks bytes.Buffer
	w, reused := d.pool.Get().(*flate.Writer)
	if reused {
		w.Reset(&blocks)
	} else {
		w, _ = flate.NewWriter(&blocks, 6) // the level is valid
	}
	_, _ = w.Write(p.Text) // it writes to memory
	_ = w.Flush()
	deflated := bytes.Clone(blocks.Bytes())
	w.Reset(io.Discard)
	d.pool.Put(w)
	p.deflated.Store(&deflated)
	return deflated
}

// stored returns text as uncompressed deflate blocks. Their size reveals nothing about a secret in
// the text, as the compressed size would (the BREACH attack).
func stored(text []byte) (blocks []byte) {
	for chunk := range slices.Chunk(text, math.MaxUint16) {
		blocks = binary.LittleEndian.AppendUint16(append(blocks, 0), uint16(len(chunk)))
		blocks = append(binary.LittleEndian.AppendUint16(blocks, ^uint16(len(chunk))), chunk...)
	}
	return blocks
}

// Gzip makes one gzip member of pieces.
type Gzip struct {
	Deflaters *Deflaters
	checksum  uint32
	size      uint32
}

// Start returns the header.
func (*Gzip) Start() []byte { return []byte{0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff} }

// Add returns the bytes for the next piece, which the caller must not change.
func (g *Gzip) Add(p Piece) []byte {
	g.checksum, g.size = crc32.Update(g.checksum, crc32.IEEETable, p.Text), g.size+uint32(len(p.Text))
	return g.Deflaters.deflate(p)
}

// End returns an empty final block, and the trailer.
func (g *Gzip) End() []byte {
	return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32([]byte{1, 0, 0, 0xff, 0xff}, g.checksum), g.size)
}
