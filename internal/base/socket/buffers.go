package socket

import "sync"

const (
	smallestBuffer = 4 << 10
	bufferClasses  = 7 // up to 256 KiB
)

// Buffer is memory from [Buffers].
type Buffer struct{ Bytes []byte }

// Buffers lends memory to connections while they are busy, so that idle ones hold none. The zero
// value is ready, and is safe for concurrent use.
type Buffers struct{ classes [bufferClasses]sync.Pool }

// capacityOf leaves a sixteenth to spare, for the headers of frames and of TLS records.
func capacityOf(class int) int { return smallestBuffer << class / 16 * 17 }

// Get returns an empty buffer with room for size bytes.
func (b *Buffers) Get(size int) *Buffer {
	for class := range b.classes {
		if size+size/64 <= capacityOf(class) {
			if buffer, ok := b.classes[class].Get().(*Buffer); ok {
				return buffer
			}
			return &Buffer{make([]byte, 0, capacityOf(class))}
		}
	}
	return &Buffer{make([]byte, 0, size)}
}

// Put takes a buffer back. It may have grown.
func (b *Buffers) Put(buffer *Buffer) {
	buffer.Bytes = buffer.Bytes[:0]
	for class := range b.classes {
		if size := cap(buffer.Bytes); size >= capacityOf(class) && size < capacityOf(class+1) {
			b.classes[class].Put(buffer)
			return
		}
	}
}

// Grow returns a buffer with the bytes of buffer, which may be nil, and room for size more.
func (b *Buffers) Grow(buffer *Buffer, size int) *Buffer {
	if buffer == nil {
		return b.Get(size)
	}
	if size <= cap(buffer.Bytes)-len(buffer.Bytes) {
		return buffer
	}
	larger := b.Get(max(len(buffer.Bytes)+size, len(buffer.Bytes)*3/2))
	larger.Bytes = append(larger.Bytes, buffer.Bytes...)
	b.Put(buffer)
	return larger
}
