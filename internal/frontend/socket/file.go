package socket

import (
	"io"
	"os"
)

// SendFile sends part of a file, and returns io.ErrUnexpectedEOF if that ends too soon. On a
// plain socket the bytes do not pass through the process.
func (s Sender) SendFile(file *os.File, offset, length int64) (sent int64, err error) {
	if s.rawSocket != nil {
		return s.rawSocket.sendFile(s.conn, file, offset, length, false, s.stall)
	}
	sent, err = io.Copy(s, io.NewSectionReader(file, offset, length))
	if err == nil && sent < length {
		err = io.ErrUnexpectedEOF
	}
	return sent, err
}

// SendsPages reports whether files are sent without copying.
func (s Sender) SendsPages() bool { return s.rawSocket != nil }

// SendPages sends a head, and then part of a file that is only memory. It needs SendsPages.
// The head goes in a packet of its own: to hold it back takes a third more CPU on loopback.
func (s Sender) SendPages(head []byte, file *os.File, offset, length int64) error {
	err := s.Send(head, nil)
	if err == nil {
		_, err = s.rawSocket.sendFile(s.conn, file, offset, length, true, s.stall)
	}
	return err
}
