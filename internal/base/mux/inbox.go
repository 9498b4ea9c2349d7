package mux

import (
	"github.com/cairnproxy/cairn/internal/base/socket"
)

// Inbox holds what a stream has received and not yet read. Its window bounds that, and it has no
// memory while it is empty. It has no lock of its own.
type Inbox struct {
	buffers *socket.Buffers
	data    *socket.Buffer // nil if it is empty
	read    int            // how much of data has been taken
	window  int            // the most that may be unread or on its way
	open    int            // the part of window that the sender may still use
}

// NewInbox returns an empty inbox whose sender starts with the given window.
func NewInbox(window int, buffers *socket.Buffers) Inbox {
	return Inbox{buffers: buffers, window: window, open: window}
}

// Put takes the data of a frame that counts as size bytes. It reports false if that is more than
// the sender was granted.
func (in *Inbox) Put(data []byte, size int) bool {
	if size > in.open {
		return false
	}
	in.open -= size
	if len(data) == 0 {
		return true
	}
	if in.read > 0 && in.read >= in.Len() {
		in.data.Bytes, in.read = append(in.data.Bytes[:0], in.data.Bytes[in.read:]...), 0
	}
	in.data = in.buffers.Grow(in.data, len(data))
	in.data.Bytes = append(in.data.Bytes, data...)
	return true
}

// Len returns how much is unread.
func (in *Inbox) Len() int {
	if in.data == nil {
		return 0
	}
	return len(in.data.Bytes) - in.read
}

// Window returns the most that the inbox may hold.
func (in *Inbox) Window() int { return in.window }

// Take moves unread bytes to p.
func (in *Inbox) Take(p []byte) int {
	if in.data == nil {
		return 0
	}
	n := copy(p, in.data.Bytes[in.read:])
	in.read += n
	if in.Len() == 0 {
		in.buffers.Put(in.data)
		in.data, in.read = nil, 0
	}
	return n
}

// Credit returns how much more the sender is to be granted, which is 0 until that is worth a frame.
// If the reader has emptied the inbox, the window may be what holds the transfer back. It then
// doubles, by at most growth bytes. So only a quick reader gets a large window.
func (in *Inbox) Credit(growth int) int {
	credit := in.window - in.open - in.Len()
	if credit < in.window/2 {
		return 0
	}
	if in.Len() == 0 {
		growth = min(growth, in.window)
		in.window, credit = in.window+growth, credit+growth
	}
	in.open += credit
	return credit
}
