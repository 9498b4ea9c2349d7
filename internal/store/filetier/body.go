package filetier

import (
	"fmt"

	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// storedBody is a [store.DiskBody].
type storedBody struct {
	entry  *diskEntry
	extent disk.Extent
}

func (b storedBody) Length() int64 { return b.extent.Length }

// Open verifies the body's checksum the first time.
func (b storedBody) Open(damaged func()) (message.Body, bool) {
	e := b.entry
	file, err := e.tier.opts.Dir.OpenBody(e.file(), b.extent, !e.verified.Load())
	if err != nil {
		e.fail(err)
		return nil, false
	}
	e.verified.Store(true)
	return store.NewFileBody(file, b.extent.Offset, b.extent.Length, func(cut bool) {
		_ = file.Close() // it was only read
		if cut {
			e.fail(fmt.Errorf("%s: %w", file.Name(), disk.ErrDamaged))
			damaged()
		}
	}), true
}
