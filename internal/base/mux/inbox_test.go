package mux

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/cairnproxy/cairn/internal/base/socket"
)

func TestInboxKeepsOrderAndItsWindow(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	in, granted := NewInbox(1000, new(socket.Buffers)), 1000
	var sent, received []byte
	for range 20_000 {
		piece := make([]byte, random.IntN(700))
		if random.IntN(2) == 0 {
			received = append(received, piece[:in.Take(piece)]...)
			granted += in.Credit(8000 - in.Window())
			continue
		}
		for i := range piece {
			piece[i] = byte(random.Uint32())
		}
		fits := len(piece) <= granted
		if in.Put(piece, len(piece)) != fits {
			t.Fatalf("%d bytes were granted, and %d put", granted, len(piece))
		}
		if fits {
			sent, granted = append(sent, piece...), granted-len(piece)
		}
		if in.Len()+granted > in.Window() || in.Window() > 8000 {
			t.Fatalf("%d are unread and %d granted, of a window of %d", in.Len(), granted, in.Window())
		}
	}
	if len(received) < 1<<20 || !bytes.Equal(received, sent[:len(sent)-in.Len()]) {
		t.Errorf("%d bytes were sent, and %d others received", len(sent), len(received))
	}
}
