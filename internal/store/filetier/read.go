package filetier

import (
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

// Read implements [store.DiskEntry].
func (e *diskEntry) Read() (*store.Head, []byte, store.DiskBody) {
	if o := e.queued.Load(); o != nil {
		return o.CheckedHead(), o.Body, nil
	}
	// The swept generation is taken before the file is read. Otherwise:
	//  1. Read opens the file.
	//  2. A sweep deletes it for a purge, and moves swept past that purge.
	//  3. Read takes the new swept, and so vouches for a purged object.
	swept := e.tier.swept.Load()
	file, head, err := e.readFile()
	if errors.Is(err, disk.ErrDamaged) { // a sweep may have been amending it
		e.tier.writer.changing.Lock()
		file, head, err = e.readFile()
		e.tier.writer.changing.Unlock()
	}
	if err != nil {
		e.fail(err)
		return nil, nil, nil
	}
	head.PurgeGeneration = max(head.PurgeGeneration, swept)
	if file.Body == nil {
		return head, nil, storedBody{e, file.Extent}
	}
	return head, file.Body, nil
}

func (e *diskEntry) readFile() (disk.Object, *store.Head, error) {
	opts := &e.tier.opts
	file, err := opts.Dir.Read(e.file())
	if err != nil {
		return file, nil, err
	}
	head, err := decodeHead(file.Head, opts.Now())
	if err == nil && (head.Key() != e.key || head.ID() != e.ranked.Key || head.PurgeGeneration > opts.Purges.Generation()) {
		err = fmt.Errorf("%w: it holds %s under another name", disk.ErrDamaged, head.Name)
	}
	return file, head, err
}

// fail reports a file that could not be read, and deletes its entry unless the process has
// only run out of descriptors.
func (e *diskEntry) fail(err error) {
	if e.Deleted() && errors.Is(err, os.ErrNotExist) {
		return
	}
	if !errors.Is(err, syscall.EMFILE) && !errors.Is(err, syscall.ENFILE) {
		e.tier.Delete(e)
	}
	e.tier.report(err)
}
