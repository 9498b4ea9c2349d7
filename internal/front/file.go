package front

import (
	"io"
	"os"
)

// SendFile sends part of a file, and returns io.ErrUnexpectedEOF if that ends too soon. On a
// plain socket the bytes do not pass through the process.
func (s Sender) SendFile(file *os.File, offset, length int64) (sent int64, err error) {
	if s.quick != nil {
		return s.quick.sendFile(s.conn, file, offset, length, s.stall)
	}
	if sent, err = io.Copy(s, io.NewSectionReader(file, offset, length)); err == nil && sent < length {
		err = io.ErrUnexpectedEOF
	}
	return sent, err
}

// SendsPages reports whether SendFile saves the copying.
func (s Sender) SendsPages() bool { return s.quick != nil }

// SendBefore is Send for a head whose body follows at once, and may share its packet.
func (s Sender) SendBefore(head []byte) error {
	if s.quick != nil {
		s.quick.more = true
		defer func() { s.quick.more = false }()
	}
	return s.Send(head, nil)
}
