package store

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// memoryFile returns an empty file that is only memory.
func memoryFile() (*os.File, error) {
	fd, err := unix.MemfdCreate("cairn", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), "large bodies"), nil
}

// addHugePages fills a part of the file with zeros. Its bounds are multiples of hugePage.
func addHugePages(file *os.File, offset, size int64) error {
	for end := offset + hugePage; end <= offset+size; end += hugePage {
		if _, err := file.WriteAt([]byte{0}, end-1); err != nil { // a huge page needs a small one to grow from
			return err
		}
	}
	collapse(int(file.Fd()), offset, uintptr(size))
	return nil
}

// punchHole gives whole huge pages back. Packets that are under way keep theirs as they were.
func punchHole(file *os.File, offset, size int64) {
	_ = unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, size) // it fails only for a size of 0
}

// collapse asks for huge pages, which take up to a quarter off the cost of a hit. The file has to
// be mapped for that, at an aligned address. Before Linux 6.1 it does nothing.
func collapse(fd int, offset int64, size uintptr) {
	area, err := unix.MmapPtr(-1, 0, nil, size+hugePage, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return
	}
	aligned := unsafe.Add(area, -uintptr(area)%hugePage)
	if _, err := unix.MmapPtr(fd, offset, aligned, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_FIXED); err == nil {
		_ = unix.Madvise(unsafe.Slice((*byte)(aligned), size), unix.MADV_COLLAPSE) // small pages will do
	}
	_ = unix.MunmapPtr(area, size+hugePage) // it fails only for a wrong address
}
