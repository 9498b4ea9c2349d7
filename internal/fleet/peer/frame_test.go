package peer

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/http/message"
)

func frame(k kind, payload string) []byte { return append(frameHeader(k, len(payload)), payload...) }

func frameHeader(k kind, size int) []byte {
	return binary.BigEndian.AppendUint32([]byte{version, byte(k)}, uint32(size))
}

type plainCarrier struct{ io.ReadWriter }

func (plainCarrier) Abort()  {}
func (plainCarrier) finish() {}

func inMemory(wire io.ReadWriter) *conn { return framed(plainCarrier{wire}, new(socket.Buffers)) }

func encode(t *testing.T, op Op, m Message) []byte {
	var wire bytes.Buffer
	if err := inMemory(&wire).sendMessage(op, m); err != nil {
		t.Fatal(err)
	}
	return wire.Bytes()
}

func decode(wire []byte, interim message.Interim) (op Op, m Message, err error) {
	c := inMemory(bytes.NewBuffer(wire))
	op, payload, hasBody, err := c.readHead(interim)
	if m.Payload = payload; hasBody {
		m.Bytes, err = io.ReadAll(&body{conn: c, ended: func(error) {}})
	}
	return op, m, err
}

func malformed() map[string][]byte {
	head := frame(kindHeadBody, "\x02")
	return map[string][]byte{
		"wrong version":   {version + 1, byte(kindHead), 0, 0, 0, 1, 2},
		"oversized head":  frameHeader(kindHead, maxHead+1),
		"oversized data":  slices.Concat(head, frameHeader(kindData, maxData+1)),
		"beat with data":  frame(kindBeat, "x"),
		"empty head":      frame(kindHead, ""),
		"unknown kind":    frame(99, ""),
		"data first":      frame(kindData, "x"),
		"short interim":   frame(kindInterim, "x"),
		"head in a body":  slices.Concat(head, head),
		"invalid trailer": slices.Concat(head, frame(kindEnd, "no colon")),
	}
}

func TestMalformedFramesAreViolations(t *testing.T) {
	for name, wire := range malformed() {
		if _, _, err := decode(wire, nil); !errors.Is(err, errProtocol) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestMessagesSurviveFramingAndCutOnesNeverDo(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for _, size := range []int{0, 1, pieceSize, pieceSize + 1, maxData - 1, maxData, maxData + 1, 2 * maxData} {
		sent := Message{Payload: noise(random.IntN(100)), Bytes: noise(size)}
		wire := encode(t, OpGet, sent)
		if op, got, err := decode(wire, nil); err != nil || op != OpGet || !bytes.Equal(got.Payload, sent.Payload) || !bytes.Equal(got.Bytes, sent.Bytes) {
			t.Errorf("%d bytes came back as %d, %v", size, len(got.Bytes), err)
		}
		for i := range min(len(wire), 8) {
			for _, cut := range []int{i, len(wire) - 1 - i, random.IntN(len(wire))} {
				if _, _, err := decode(wire[:cut], nil); err == nil {
					t.Errorf("%d of %d bytes passed for a message", cut, len(wire))
				}
			}
		}
	}
}

func FuzzReadMessage(f *testing.F) {
	for _, wire := range malformed() {
		f.Add(wire)
	}
	f.Add(slices.Concat(frame(kindInterim, "\x00\x67Link: a\r\n"), frame(kindHeadBody, "\x02head"),
		frame(kindBeat, ""), frame(kindData, "body"), frame(kindEnd, "A: b\r\n")))
	f.Fuzz(func(t *testing.T, wire []byte) {
		op, m, err := decode(wire, func(status int, header message.Header) {
			if status/100 != 1 || !header.Valid() {
				t.Errorf("interim %d %q was passed on", status, header)
			}
		})
		if err != nil {
			return
		}
		opAgain, again, err := decode(encode(t, op, m), nil)
		if err != nil || opAgain != op || !bytes.Equal(again.Payload, m.Payload) || !bytes.Equal(again.Bytes, m.Bytes) {
			t.Errorf("%v came back as %v, %v", m, again, err)
		}
	})
}
