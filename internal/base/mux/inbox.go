package mux

import "bytes"

// Inbox holds what a stream has received and not yet read. Its window bounds that. It has no lock
// of its own.
type Inbox struct {
	data   bytes.Buffer
	window int // the most that may be unread or on its way
	open   int // the part of window that the sender may still use
}

// NewInbox returns an empty inbox whose sender starts with the given window.
func NewInbox(window int) Inbox { return Inbox{window: window, open: window} }

// Put takes the data of a frame that counts as size bytes. It reports false if that is more than
// the sender was granted.
func (in *Inbox) Put(data []byte, size int) bool {
	if size > in.open {
		return false
	}
	in.open -= size
	in.data.Write(data)
	return true
}

// Bytes returns what is unread, until the next call of another method.
func (in *Inbox) Bytes() []byte { return in.data.Bytes() }

// Len returns how much is unread.
func (in *Inbox) Len() int { return in.data.Len() }

// Window returns the most that the inbox may hold.
func (in *Inbox) Window() int { return in.window }

// Take moves unread bytes to p.
func (in *Inbox) Take(p []byte) int {
	n, _ := in.data.Read(p) // an empty buffer reads nothing
	return n
}

// Skip drops the first n unread bytes.
func (in *Inbox) Skip(n int) { in.data.Next(n) }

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
