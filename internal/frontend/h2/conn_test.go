package h2

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/cairnproxy/cairn/internal/http/message"
)

func TestRequestsReachTheHandlerAsHTTP1HasThem(t *testing.T) {
	onFakeClock(t, map[string]func(*client){
		"cookies are joined": func(c *client) {
			c.get("/", "cookie", "a=1", "x-b", "2", "cookie", "c=3")
			c.expect("1 x-b: 2", "1 cookie: a=1; c=3", "1 end of 0")
		},
		"fields that change between requests": func(c *client) {
			c.get("/", "a", "1", "b", "2")
			c.expect("1 a: 1", "1 b: 2")
			c.get("/", "a", "1", "c", "3", "b", "2")
			c.expect("3 a: 1", "3 c: 3", "3 b: 2")
		},
		"a body with padding and a trailer": func(c *client) {
			c.post("/", "content-length", "4")
			_ = c.WriteDataPadded(1, false, []byte("body"), make([]byte, 200))
			_ = c.header(1, true, "x-sum", "9")
			c.expect("1 x-sum: 9", "1 end of 4")
		},
		"an early answer stops the upload": func(c *client) {
			c.post("/", "content-length", "0")
			c.expect("1 end of 0", "1 reset NO_ERROR")
			_ = c.WriteData(1, true, nil)
			c.expectNo("STREAM_CLOSED")
		},
	})
}

func TestMalformedRequestsLoseOnlyTheirStream(t *testing.T) {
	cases := map[string]func(*client){}
	for name, send := range map[string]func(*client){
		"capitals":          func(c *client) { c.get("/", "A", "1") },
		"a line break":      func(c *client) { c.get("/", "a", "1\r\nb: 2") },
		"a colon in a name": func(c *client) { c.get("/", "a:b", "1") },
		"transfer-encoding": func(c *client) { c.post("/", "transfer-encoding", "chunked") },
		"another host":      func(c *client) { c.get("/", "host", "b") },
		"a repeated host":   func(c *client) { c.get("/", "host", "a", "host", "a") },
		"two lengths":       func(c *client) { c.post("/", "content-length", "1", "content-length", "1") },
		"a signed length":   func(c *client) { c.post("/", "content-length", "+1") },
		"a missing body":    func(c *client) { c.get("/", "content-length", "1") },
		"an absolute path":  func(c *client) { c.get("http://b/") },
		"a late pseudo":     func(c *client) { c.get("/", "a", "1", ":protocol", "x") },
		"a short body":      func(c *client) { c.post("/", "content-length", "2"); _ = c.WriteData(1, true, []byte("x")) },
		"a long body":       func(c *client) { c.post("/", "content-length", "1"); _ = c.WriteData(1, true, []byte("xx")) },
	} {
		cases[name] = func(c *client) {
			send(c)
			c.get("/hit/5")
			c.expect("1 reset PROTOCOL_ERROR", "3 end of 5")
			c.expectNo("1 end")
		}
	}
	onFakeClock(t, cases)
}

func TestOneBodyHoldsUpNoOther(t *testing.T) {
	onFakeClock(t, map[string]func(*client){
		"a stalled download": func(c *client) {
			_ = c.WriteWindowUpdate(0, 1<<30)
			c.get("/hit/1000000")
			c.get("/hit/5")
			c.expect("3 end of 5")
		},
		"stalled uploads": func(c *client) {
			for range maxStreams - 1 {
				id, _ := c.request("/wait", false)
				for range 4 {
					_ = c.WriteData(id, false, make([]byte, initialWindow/4))
				}
			}
			c.post("/")
			_ = c.WriteData(499, true, []byte("x"))
			c.expect("499 end of 1")
		},
	})
	synctest.Test(t, func(t *testing.T) {
		c := dial(t).greet(window(1 << 30))
		_ = c.WriteWindowUpdate(0, 1<<30)
		c.get("/hit/20000000")
		c.get("/hit/50000")
		c.listen().expect("3 end of 50000", "1 end of 20000000")
	})
}

func TestFloodsCloseTheConnection(t *testing.T) {
	for name, flood := range map[string]func(*client) error{
		"pings":          func(c *client) error { return c.WritePing(false, [8]byte{}) },
		"settings":       func(c *client) error { return c.WriteSettings() },
		"priorities":     func(c *client) error { return c.WritePriority(1, http2.PriorityParam{}) },
		"window updates": func(c *client) error { return c.WriteWindowUpdate(0, 1000) },
		"unknown frames": func(c *client) error { return c.WriteRawFrame(99, 0, 0, nil) },
		"opens": func(c *client) error {
			_, err := c.request("/wait", true)
			return err
		},
		"resets": func(c *client) error {
			id, _ := c.request("/wait", true)
			return c.WriteRSTStream(id, http2.ErrCodeCancel)
		},
		"resets of hits": func(c *client) error {
			id, _ := c.request("/hit/5", true)
			return c.WriteRSTStream(id, http2.ErrCodeCancel)
		},
		"malformed requests": func(c *client) error {
			_, err := c.request("", true)
			return err
		},
		"empty data": func(c *client) error {
			if c.nextID == 1 {
				c.post("/wait")
			}
			return c.WriteData(1, false, nil)
		},
		"continuations": func(c *client) error {
			if c.nextID == 1 {
				c.nextID = 3
				_ = c.WriteHeaders(http2.HeadersFrameParam{StreamID: 1})
			}
			return c.WriteContinuation(1, false, nil)
		},
	} {
		for _, reads := range []bool{true, false} {
			t.Run(fmt.Sprintf("%s, reading %v", name, reads), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					c := dial(t).greet()
					if reads {
						c.listen()
					}
					expectFloodToEnd(c, flood)
					if reads {
						c.expect("away ENHANCE_YOUR_CALM")
					}
				})
			})
		}
	}
}

func expectFloodToEnd(c *client, flood func(*client) error) {
	began := time.Now()
	for sent := 0; flood(c) == nil; sent++ {
		if sent > 2*maxBudget || c.waiting.Load() > maxHandlers {
			c.t.Fatalf("%d frames were taken, and %d handlers run", sent, c.waiting.Load())
		}
	}
	c.expectClosedWithin(2*goAwayTimeout - time.Since(began))
}

func TestClientThatAsksAndNeverReadsIsClosed(t *testing.T) {
	for _, path := range []string{"/hit/0", "/hit/1000", "/hit/100000"} {
		synctest.Test(t, func(t *testing.T) {
			expectFloodToEnd(dial(t).greet(), func(c *client) error {
				_, err := c.request(path, true)
				return err
			})
		})
	}
}

func TestOrdinaryUseIsNoFlood(t *testing.T) {
	onFakeClock(t, map[string]func(*client){
		"a ping and a priority with each request": func(c *client) {
			for range 2 * maxBudget {
				id, _ := c.request("/hit/0", true)
				_, _ = c.WritePing(false, [8]byte{}), c.WritePriority(id, http2.PriorityParam{})
				synctest.Wait()
			}
			c.expectNo("away")
		},
		"an update for each small frame": func(c *client) {
			_ = c.WriteSettings(window(4))
			c.get("/hit/60000")
			for range 60000 / 4 {
				synctest.Wait()
				_, _ = c.WriteWindowUpdate(1, 4), c.WriteWindowUpdate(0, 4)
			}
			c.expect("1 end of 60000")
		},
		"calls that meet their deadlines, or are cancelled once answered": func(c *client) {
			for range 50 {
				for range 50 {
					c.get("/wait")
					id, _ := c.request("/", false)
					synctest.Wait()
					_ = c.WriteRSTStream(id, http2.ErrCodeCancel)
				}
				pass(rapidReset)
				for id := c.nextID - 200; id < c.nextID; id += 4 {
					_ = c.WriteRSTStream(id, http2.ErrCodeCancel)
				}
			}
			c.expectNo("away")
		},
		"a client that has spent its budget may finish its streams": func(c *client) {
			c.post("/")
			for range maxBudget + 10 {
				_ = c.WritePing(false, [8]byte{})
			}
			_ = c.WriteData(1, true, []byte("x"))
			c.expect("away ENHANCE_YOUR_CALM after 1", "1 end of 1")
		},
		"leaving a page of a hundred images every few seconds": func(c *client) {
			for range 30 {
				for range 100 {
					id, _ := c.request("/wait", true)
					_ = c.WriteRSTStream(id, http2.ErrCodeCancel)
				}
				pass(3 * time.Second)
			}
			c.expectNo("away")
		},
	})
}

func TestLimits(t *testing.T) {
	onFakeClock(t, map[string]func(*client){
		"streams": func(c *client) {
			for range maxStreams + 1 {
				c.get("/wait")
			}
			_ = c.WriteRSTStream(1, http2.ErrCodeCancel)
			c.get("/hit/5")
			c.expect("501 reset REFUSED_STREAM", "503 end of 5")
		},
		"a header that expands is cut just past the limit": func(c *client) {
			c.get("/", slices.Repeat([]string{"a", strings.Repeat("x", 1000)}, 5000)...)
			if size := len(strings.Join(c.seen(), "")); size < maxHeaderSize || size > 2*maxHeaderSize {
				c.t.Errorf("the handler had about %d bytes", size)
			}
		},
		"a header block": func(c *client) {
			_ = c.WriteHeaders(http2.HeadersFrameParam{StreamID: 1})
			for range 2 {
				_ = c.WriteContinuation(1, false, bytes.Repeat([]byte{0x82}, maxFrameSize))
			}
			c.expect("away ENHANCE_YOUR_CALM")
		},
		"a frame": func(c *client) {
			_ = c.WriteRawFrame(99, 0, 0, make([]byte, maxFrameSize+1))
			c.expect("away FRAME_SIZE_ERROR")
		},
		"settings": func(c *client) {
			_ = c.WriteSettings(slices.Repeat([]http2.Setting{window(1)}, maxSettings+1)...)
			c.expect("away PROTOCOL_ERROR")
		},
		"the window of an upload": func(c *client) {
			c.post("/wait")
			for range 4 {
				_ = c.WriteData(1, false, make([]byte, maxFrameSize))
			}
			c.expect("1 reset FLOW_CONTROL_ERROR")
		},
		"uploads that are reset give their window back": func(c *client) {
			for range 2 * uploadWindowSize / maxFrameSize {
				id, _ := c.request("/wait", false)
				pass(rapidReset)
				_, _ = c.WriteData(id, false, make([]byte, maxFrameSize)), c.WriteRSTStream(id, http2.ErrCodeCancel)
			}
			c.expectNo("away")
		},
	})
}

func TestTimeouts(t *testing.T) {
	// Each ends after its timeout, and within a quarter of the shortest more.
	after := func(c *client, timeout time.Duration, event string) {
		c.t.Helper()
		pass(timeout - headerTimeout/4 - time.Millisecond)
		c.expectNo(event)
		pass(headerTimeout/2 + time.Second)
		c.expect(event)
	}
	onFakeClock(t, map[string]func(*client){
		"idle": func(c *client) {
			after(c, idleTimeout, "away NO_ERROR")
			c.expectClosedWithin(time.Second)
		},
		"half a header": func(c *client) {
			_ = c.WriteHeaders(http2.HeadersFrameParam{StreamID: 1})
			after(c, headerTimeout, "away")
		},
		"a download without a window": func(c *client) {
			_ = c.WriteSettings(window(0))
			c.get("/hit/5")
			after(c, stallTimeout, "1 reset CANCEL")
		},
		"a slow download": func(c *client) {
			_ = c.WriteSettings(window(0))
			c.get("/hit/5")
			for range 5 {
				pass(stallTimeout * 2 / 3)
				_ = c.WriteWindowUpdate(1, 1)
			}
			c.expect("1 end of 5")
		},
		"a silent upload": func(c *client) {
			c.post("/")
			after(c, stallTimeout, "1 reset")
		},
		"a silent gRPC call": func(c *client) {
			c.post("/", "content-type", "application/grpc")
			pass(time.Hour)
			_ = c.WriteData(1, true, []byte("x"))
			c.expect("1 end of 1")
		},
	})
	synctest.Test(t, func(t *testing.T) { dial(t).listen().expectClosedWithin(2 * headerTimeout) })
	synctest.Test(t, func(t *testing.T) { dial(t).greet().expectClosedWithin(2 * stallTimeout) })
}

func TestShutdownLosesNoRequest(t *testing.T) {
	onFakeClock(t, map[string]func(*client){
		"on the way or under way": func(c *client) {
			c.post("/")
			c.shutDown()
			c.expect("away NO_ERROR after 2147483647")
			c.get("/hit/5")
			_ = c.WritePing(true, [8]byte{})
			c.get("/hit/6")
			_ = c.WriteData(1, true, []byte("x"))
			c.expect("3 end of 5", "away NO_ERROR after 3", "1 end of 1")
			c.expectNo("5 end")
			c.expectClosedWithin(time.Second)
		},
		"a client that does not answer the ping": func(c *client) {
			c.shutDown()
			c.expectClosedWithin(2 * goAwayTimeout)
		},
	})
}

func TestEncodedHeadersDecodeAsTheyWere(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	encoder, decoder := newResponseEncoder(), hpack.NewDecoder(headerTableSize, nil)
	for round := range 3000 {
		if size := uint32(headerTableSize - round); round%500 == 499 {
			encoder.limitTable(size)
			decoder.SetAllowedMaxDynamicTableSize(size)
		}
		status := []int{200, 206, 999}[random.IntN(3)]
		want := []hpack.HeaderField{{Name: ":status", Value: strconv.Itoa(status)}}
		var fields message.Header
		for range random.IntN(12) {
			name, value := fmt.Sprint([]string{"X-", "x-"}[random.IntN(2)], random.IntN(20)), strings.Repeat([]string{"a", "\xff"}[random.IntN(2)], 1<<random.IntN(14)/2)
			fields, want = fields+message.Line(name, value), append(want, hpack.HeaderField{Name: strings.ToLower(name), Value: value})
		}
		if got, err := decoder.DecodeFull(encoder.encode(status, fields)); err != nil || !slices.Equal(got, want) {
			t.Fatalf("round %d: %.200q came back as %.200v, %v", round, fields, got, err)
		}
		if len(encoder.byLine) > headerTableSize/overheadPerEntry || len(encoder.byName) > len(encoder.byLine) {
			t.Fatalf("round %d: the encoder holds %d lines and %d names", round, len(encoder.byLine), len(encoder.byName))
		}
	}
}

// FuzzConn demands that whatever a client sends draws only sound frames, and that the connection ends
// with all its goroutines.
func FuzzConn(f *testing.F) {
	for _, script := range []func(*client){
		func(c *client) {
			c.get("/hit/70000", "cookie", "a=1")
			_ = c.WriteWindowUpdate(0, 9999)
			_ = c.WriteWindowUpdate(1, 9999)
		},
		func(c *client) {
			c.post("/", "content-length", "1", "expect", "100-continue")
			_ = c.WriteDataPadded(1, false, []byte("x"), []byte{0})
			_ = c.header(1, true, "a", "b")
		},
		func(c *client) {
			c.get("/wait")
			_ = c.WriteRSTStream(1, http2.ErrCodeCancel)
			_ = c.WriteSettings(window(3))
			_ = c.WritePing(false, [8]byte{})
		},
	} {
		var wire bytes.Buffer
		c := &client{Framer: http2.NewFramer(&wire, nil), nextID: 1}
		c.encoder = hpack.NewEncoder(&c.block)
		script(c)
		f.Add(wire.Bytes(), false)
	}
	f.Fuzz(func(t *testing.T, wire []byte, shutDown bool) {
		synctest.Test(t, func(t *testing.T) {
			c := dial(t).greet()
			var reading sync.WaitGroup
			reading.Go(func() {
				_, err := c.ReadFrame()
				for ; err == nil; _, err = c.ReadFrame() {
				}
				if !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrClosedPipe) && !errors.Is(err, io.ErrUnexpectedEOF) {
					t.Errorf("the server's frames are unsound: %v, %v", err, c.ErrorDetail())
				}
			})
			_, _ = c.conn.Write(wire)
			if shutDown {
				c.shutDown()
			}
			pass(2 * stallTimeout)
			_ = c.conn.Close()
			reading.Wait()
			c.expectClosedWithin(2 * goAwayTimeout)
		})
	})
}
