package pending

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"github.com/cairnproxy/cairn/internal/http/message"
)

const trailer = message.Header("Digest: x\r\n")

type allowance struct{ limit, used int64 }

func (a *allowance) Release(size int64) { a.used -= size }

func (a *allowance) ReleaseTo(size int64, put func()) {
	a.Release(size)
	put()
}

func (a *allowance) Reserve(size int64) bool {
	if a.used+size > a.limit {
		return false
	}
	a.used += size
	return true
}

type source struct{ io.Reader }

func (source) Close() error            { return nil }
func (source) Trailer() message.Header { return trailer }

// ragged reads in pieces of random size.
type ragged struct {
	io.Reader
	random *rand.Rand
	most   int
}

func (r ragged) Read(p []byte) (int, error) {
	return r.Reader.Read(p[:min(len(p), 1+r.random.IntN(r.most))])
}

func newBuffer(t *testing.T, length, limit int64) *Buffer {
	t.Helper()
	memory := &allowance{limit: 1 << 30}
	b, err := NewBuffer(length, limit, memory)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if memory.used != 0 {
			t.Errorf("%d bytes are still reserved", memory.used)
		}
	})
	return b
}

func TestRandomBodiesReachReadersOfEveryPace(t *testing.T) {
	content := make([]byte, 200<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	for seed := range uint64(400) {
		random := rand.New(rand.NewPCG(seed, 0))
		pick := func(from ...int64) int64 { return from[random.IntN(len(from))] }
		size := pick(0, 1, firstCapacity-1, firstCapacity, firstCapacity+1, 2*firstCapacity, random.Int64N(200<<10))
		limit := max(pick(size-1, size, size+1, size/3, 1<<20), 1)
		length := pick(message.UnknownLength, message.UnknownLength, size, size, size+1, size/2)
		memory := &allowance{limit: pick(1<<30, 1<<30, 20<<10)}
		body, cut := content[:size], random.IntN(5) == 0
		sound := !cut && (length == message.UnknownLength || length == size)

		b, err := NewBuffer(length, limit, memory)
		if err != nil {
			tooLarge := errors.Is(err, ErrTooLarge) && length > limit
			noRoom := errors.Is(err, ErrNoRoom) && length > memory.limit
			if memory.used != 0 || (!tooLarge && !noRoom) {
				t.Fatalf("seed %d: refused with %v, and %d bytes reserved", seed, err, memory.used)
			}
			continue
		}
		var readers sync.WaitGroup
		for _, pace := range []int{500, 5000, 1 << 20} {
			r := b.NewReader(t.Context())
			readers.Go(func() {
				defer r.Close()
				got, err := io.ReadAll(ragged{r, rand.New(rand.NewPCG(seed, 1)), pace})
				switch {
				case (err == nil) != sound || !bytes.HasPrefix(body, got):
					t.Errorf("seed %d: read %d of %d bytes, %v; sound: %v", seed, len(got), size, err, sound)
				case sound && (len(got) != len(body) || r.Trailer() != trailer):
					t.Errorf("seed %d: read %d of %d bytes, and trailer %q", seed, len(got), size, r.Trailer())
				case !sound && length > 0 && int64(len(got)) >= length:
					t.Errorf("seed %d: a bad body was delivered to its announced length", seed)
				}
			})
		}
		var src io.Reader = bytes.NewReader(body)
		if cut {
			src = io.MultiReader(src, iotest.ErrReader(io.ErrUnexpectedEOF))
		}
		if random.IntN(2) == 0 {
			src = iotest.DataErrReader(src)
		}
		settlings := 0
		b.Fill(source{ragged{src, random, 20000}}, func() {}, func(whole []byte, err error) {
			settlings++
			keepable := sound && size <= limit
			if (err == nil && (!keepable || !bytes.Equal(whole, body))) || (err != nil && keepable && memory.limit == 1<<30) {
				t.Errorf("seed %d: settled with %d of %d bytes, %v", seed, len(whole), size, err)
			}
		})
		readers.Wait()
		if settlings != 1 || memory.used != 0 {
			t.Fatalf("seed %d: settled %d times, with %d bytes still reserved", seed, settlings, memory.used)
		}
	}
}

func TestFailureThatWrapsEOFIsNotAnEnd(t *testing.T) {
	for _, limit := range []int64{2, 100} {
		b := newBuffer(t, message.UnknownLength, limit)
		r := b.NewReader(t.Context())
		src := io.MultiReader(strings.NewReader("half"), iotest.ErrReader(fmt.Errorf("connection lost: %w", io.EOF)))
		var filling sync.WaitGroup
		filling.Go(func() {
			b.Fill(source{src}, func() {}, func(whole []byte, err error) {
				if err == nil {
					t.Errorf("%q was settled as whole", whole)
				}
			})
		})
		if _, err := io.ReadAll(r); err == nil || errors.Is(err, io.EOF) {
			t.Errorf("limit %d: the reader ended with %v", limit, err)
		}
		filling.Wait()
	}
}

func TestBytesStreamButTheEndWaitsUntilSettled(t *testing.T) {
	for length, early := range map[int64]string{9: "first", message.UnknownLength: "firstlast"} {
		synctest.Test(t, func(t *testing.T) {
			b, stored := newBuffer(t, length, 100), make(chan struct{})
			var got bytes.Buffer
			ended := make(chan error, 1)
			idle, r := b.NewReader(t.Context()), b.NewReader(t.Context())
			go func() {
				_, err := io.Copy(struct{ io.Writer }{&got}, r)
				ended <- err
			}()
			go b.Fill(source{io.MultiReader(strings.NewReader("first"), strings.NewReader("last"))}, func() {},
				func([]byte, error) { <-stored })
			synctest.Wait()
			if got.String() != early || len(ended) > 0 {
				t.Errorf("length %d, before settling: read %q; ended: %v", length, &got, len(ended) > 0)
			}
			close(stored)
			if err := <-ended; err != nil || got.String() != "firstlast" {
				t.Errorf("length %d: read %q, %v", length, &got, err)
			}
			for _, r := range []io.Reader{idle, b.NewReader(t.Context())} {
				if err := iotest.TestReader(r, []byte("firstlast")); err != nil {
					t.Error(err)
				}
			}
		})
	}
}

func TestFetchOutlivesItsReaders(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, kept := newBuffer(t, 4, 100), make(chan string)
		src, origin := io.Pipe()
		ctx, leave := context.WithCancel(t.Context())
		r := b.NewReader(ctx)
		go b.Fill(source{src}, func() { t.Error("the fetch was abandoned") }, func(whole []byte, _ error) { kept <- string(whole) })
		go leave()
		if _, err := io.ReadAll(r); err == nil {
			t.Error("a reader whose context ended saw a clean end")
		}
		_, _ = io.WriteString(origin, "body")
		_ = origin.Close()
		if got := <-kept; got != "body" {
			t.Errorf("kept %q", got)
		}
	})
}

func TestOutgrownBodyGoesAtTheSlowestPace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size = 1 << 20
		b, src := newBuffer(t, message.UnknownLength, 100), bytes.NewReader(make([]byte, size))
		stalled, quick := b.NewReader(t.Context()), b.NewReader(t.Context())
		go b.Fill(source{src}, func() {}, func(_ []byte, err error) {
			if !errors.Is(err, ErrTooLarge) {
				t.Errorf("settled with %v", err)
			}
		})
		copied := make(chan int64)
		go func() {
			n, _ := io.Copy(io.Discard, quick)
			copied <- n
		}()
		synctest.Wait()
		if size-src.Len() > 101 {
			t.Errorf("%d bytes were fetched ahead of a stalled reader", size-src.Len())
		}
		if b.NewReader(t.Context()) != nil {
			t.Error("a latecomer got a reader")
		}
		_ = stalled.Close()
		if n := <-copied; n != size {
			t.Errorf("read %d of %d bytes", n, size)
		}
	})
}

func TestOutgrownFetchEndsWithItsLastReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, done := newBuffer(t, message.UnknownLength, 3), make(chan struct{})
		silent, _ := io.Pipe()
		r := b.NewReader(t.Context())
		go func() {
			b.Fill(source{io.MultiReader(strings.NewReader("event"), silent)}, func() { _ = silent.Close() }, func([]byte, error) {})
			close(done)
		}()
		if _, err := io.ReadFull(r, make([]byte, 5)); err != nil {
			t.Fatal(err)
		}
		synctest.Wait()
		_ = r.Close()
		synctest.Wait()
		select {
		case <-done:
		default:
			t.Error("the fetch goes on")
		}
	})
}
