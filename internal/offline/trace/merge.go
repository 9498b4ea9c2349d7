package trace

import (
	"bufio"
	"cmp"
	"container/heap"
	"encoding/binary"
	"io"
	"os"
)

const (
	stagedSize = recordSize + 8 + 1
	// mergeMemory is shared among the read buffers of all files.
	mergeMemory = 8 << 20
)

// merger holds the records of several files in one temporary file. Thousands of logs can then be
// merged without keeping each open, with its decompressor.
type merger struct {
	file    *os.File
	writer  *bufio.Writer
	records []int64 // of each file
}

func newMerger() (*merger, error) {
	file, err := createTemp()
	if err != nil {
		return nil, err
	}
	return &merger{file: file, writer: bufio.NewWriterSize(file, 64<<10)}, nil
}

func (m *merger) close() { _ = removeTemp(m.file) } // nothing in it is needed any more

func (m *merger) startFile() { m.records = append(m.records, 0) }

func (m *merger) add(r record) error {
	raw := binary.LittleEndian.AppendUint64(appendRequest(m.writer.AvailableBuffer(), r.Request), uint64(r.time))
	var notModified byte
	if r.notModified {
		notModified = 1
	}
	m.records[len(m.records)-1]++
	_, err := m.writer.Write(append(raw, notModified))
	return err
}

// merge calls each for all records, with the index of their file.
func (m *merger) merge(order Order, each func(file int, r record) error) error {
	if err := m.writer.Flush(); err != nil {
		return err
	}
	queue := &cursors{order: order}
	var offset int64
	for file, count := range m.records {
		if count == 0 {
			continue
		}
		section := io.NewSectionReader(m.file, offset, count*stagedSize)
		offset += section.Size()
		c := &cursor{file: file, left: count, from: bufio.NewReaderSize(section, min(mergeMemory/len(m.records), 64<<10))}
		if err := c.advance(); err != nil {
			return err
		}
		c.began = c.head.time
		heap.Push(queue, c)
	}

	for queue.Len() > 0 {
		c := queue.all[0]
		if err := each(c.file, c.head); err != nil {
			return err
		}
		if c.left == 0 {
			heap.Pop(queue)
			continue
		}
		if err := c.advance(); err != nil {
			return err
		}
		heap.Fix(queue, 0)
	}
	return nil
}

// cursor is the place that the merge has reached in one file.
type cursor struct {
	file  int
	from  *bufio.Reader
	left  int64
	began int64
	head  record
	raw   [stagedSize]byte
}

func (c *cursor) advance() error {
	_, err := io.ReadFull(c.from, c.raw[:])
	c.left--
	c.head = record{decodeRequest(c.raw[:]), int64(binary.LittleEndian.Uint64(c.raw[recordSize:])), c.raw[stagedSize-1] == 1}
	return err
}

// cursors is a heap with the next record on top.
type cursors struct {
	order Order
	all   []*cursor
}

func (q *cursors) Less(i, j int) bool {
	a, b := q.all[i], q.all[j]
	if q.order == AsGiven {
		return a.file < b.file
	}
	// In the second of a rotation, the log that began earlier comes first.
	return cmp.Or(cmp.Compare(a.head.time, b.head.time), cmp.Compare(a.began, b.began), cmp.Compare(a.file, b.file)) < 0
}

func (q *cursors) Len() int      { return len(q.all) }
func (q *cursors) Swap(i, j int) { q.all[i], q.all[j] = q.all[j], q.all[i] }
func (q *cursors) Push(c any)    { q.all = append(q.all, c.(*cursor)) }

func (q *cursors) Pop() any {
	last := q.all[len(q.all)-1]
	q.all = q.all[:len(q.all)-1]
	return last
}
