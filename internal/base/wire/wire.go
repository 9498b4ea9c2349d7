// Package wire writes and reads the fields of binary messages between nodes.
// A reader trusts nothing: it allocates no more than its input's size, and after
// a fault it returns only zeros, so one call of Err at the end is enough.
package wire

import (
	"encoding/binary"
	"errors"
	"time"
)

// errMalformed is the error of a message that is cut short or out of range.
var errMalformed = errors.New("malformed message")

// Writer builds a message.
type Writer []byte

// Uint appends a number in as few bytes as it needs.
func (w *Writer) Uint(v uint64) { *w = binary.AppendUvarint(*w, v) }

// Int appends a signed number in as few bytes as it needs.
func (w *Writer) Int(v int64) { *w = binary.AppendVarint(*w, v) }

// Fixed appends a number in eight bytes, which suits hashes.
func (w *Writer) Fixed(v uint64) { *w = binary.LittleEndian.AppendUint64(*w, v) }

// Byte appends one byte.
func (w *Writer) Byte(v byte) { *w = append(*w, v) }

// Bool appends a flag.
func (w *Writer) Bool(v bool) {
	if v {
		w.Byte(1)
	} else {
		w.Byte(0)
	}
}

// Duration appends a span of time. Clocks differ, so instants never travel.
func (w *Writer) Duration(v time.Duration) { w.Int(int64(v)) }

// Count appends the length of the list that follows.
func (w *Writer) Count(n int) { w.Uint(uint64(n)) }

// Text appends a string and its length.
func (w *Writer) Text(v string) {
	w.Count(len(v))
	*w = append(*w, v...)
}

// Reader takes a message apart. Bytes after the last field read are ignored, so
// a later version may add fields at the end.
type Reader struct {
	rest   []byte
	failed bool
}

// NewReader returns a reader of message.
func NewReader(message []byte) *Reader { return &Reader{rest: message} }

// Err reports whether everything so far was well formed.
func (r *Reader) Err() error {
	if r.failed {
		return errMalformed
	}
	return nil
}

// Require marks the message as malformed unless ok.
func (r *Reader) Require(ok bool) {
	if !ok {
		r.rest, r.failed = nil, true
	}
}

// Uint reads what [Writer.Uint] wrote.
func (r *Reader) Uint() uint64 {
	v, n := binary.Uvarint(r.rest)
	r.Require(n > 0)
	if r.failed {
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Int reads what [Writer.Int] wrote.
func (r *Reader) Int() int64 {
	v := r.Uint()
	return int64(v>>1) ^ -int64(v&1)
}

// Fixed reads what [Writer.Fixed] wrote.
func (r *Reader) Fixed() uint64 {
	if b := r.take(8); b != nil {
		return binary.LittleEndian.Uint64(b)
	}
	return 0
}

// Byte reads one byte.
func (r *Reader) Byte() byte {
	if b := r.take(1); b != nil {
		return b[0]
	}
	return 0
}

// Bool reads a flag.
func (r *Reader) Bool() bool { return r.Byte() != 0 }

// Duration reads a span of time, which must not be negative.
func (r *Reader) Duration() time.Duration {
	const limit = 1 << 61 // sums of a few cannot overflow
	v := r.Int()
	r.Require(v >= 0)
	return time.Duration(min(max(v, 0), limit))
}

// Count reads the length of a list whose items take at least itemSize bytes each.
func (r *Reader) Count(itemSize int) int {
	n := r.Uint()
	r.Require(n <= uint64(len(r.rest)/itemSize))
	if r.failed {
		return 0
	}
	return int(n)
}

// Text reads a string into memory of its own.
func (r *Reader) Text() string { return string(r.Bytes()) }

// Bytes is Text without the copy.
func (r *Reader) Bytes() []byte { return r.take(r.Count(1)) }

// More reports whether there is more to read, and no error so far.
func (r *Reader) More() bool { return len(r.rest) > 0 && r.Err() == nil }

func (r *Reader) take(n int) []byte {
	r.Require(n <= len(r.rest))
	if r.failed {
		return nil
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}
