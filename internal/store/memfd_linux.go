package store

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// memoryFile returns a file of zeros, whose size is a multiple of hugePage.
func memoryFile(size int64) (*os.File, error) {
	fd, err := unix.MemfdCreate("cairn", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "sendfile copies")
	for end := int64(hugePage); end <= size && err == nil; end += hugePage {
		_, err = file.WriteAt([]byte{0}, end-1) // a huge page needs a small one to grow from
	}
	if err != nil {
		_ = file.Close() // the first error is the one to report
		return nil, err
	}
	collapse(fd, uintptr(size))
	return file, nil
}

// collapse asks for huge pages, which take up to a quarter off the cost of a hit. The file has to
// be mapped for that, at an aligned address. Before Linux 6.1 it does nothing.
func collapse(fd int, size uintptr) {
	area, err := unix.MmapPtr(-1, 0, nil, size+hugePage, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return
	}
	aligned := unsafe.Add(area, -uintptr(area)%hugePage)
	if _, err := unix.MmapPtr(fd, 0, aligned, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_FIXED); err == nil {
		_ = unix.Madvise(unsafe.Slice((*byte)(aligned), size), unix.MADV_COLLAPSE) // small pages will do
	}
	_ = unix.MunmapPtr(area, size+hugePage) // it fails only for a wrong address
}
