package h2

import (
	"errors"
	"math"
	"net"
	"time"

	"golang.org/x/net/http2"
)

// readFrame reads a frame and acts on it. An error ends the connection.
func (c *conn) readFrame() error {
	header, err := c.framer.ReadFrameHeader()
	var frame http2.Frame
	if err == nil {
		frame, err = c.framer.ReadFrameForHeader(header)
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.phase == closed:
		return net.ErrClosed
	case errors.Is(err, http2.ErrFrameTooLarge):
		return http2.ConnectionError(http2.ErrCodeFrameSize)
	case err == nil:
		err = c.handle(frame)
	case header.Type == http2.FrameHeaders && errors.As(err, new(http2.StreamError)):
		return errProtocol // the state of the decoder is lost
	}
	if err != nil {
		fault, ofStream := errors.AsType[http2.StreamError](err)
		switch {
		case !ofStream:
			return err
		case c.isIdle(fault.StreamID): // which may not be reset
			return http2.ConnectionError(fault.Code)
		}
		c.limits.budget -= resetCost
		c.reset(fault.StreamID, fault.Code)
	}
	if c.limits.isFlooded() {
		return errFlood
	}
	if c.limits.budget < 0 {
		c.leave(http2.ErrCodeEnhanceYourCalm)
	}
	c.awaitRoom()
	return nil
}

func (c *conn) handle(frame http2.Frame) error {
	if _, isSettings := frame.(*http2.SettingsFrame); !isSettings && !c.limits.gotSettings {
		return errProtocol
	}
	switch f := frame.(type) {
	case *http2.HeadersFrame:
		c.decoder.begin(f)
		return c.onFragment(f.HeaderBlockFragment(), f.HeadersEnded())
	case *http2.ContinuationFrame:
		c.limits.budget -= frameCost
		return c.onFragment(f.HeaderBlockFragment(), f.HeadersEnded())
	case *http2.DataFrame:
		return c.onData(f)
	case *http2.RSTStreamFrame:
		return c.onReset(f)
	}

	c.limits.budget -= frameCost
	switch f := frame.(type) {
	case *http2.WindowUpdateFrame:
		return c.onWindowUpdate(f)
	case *http2.SettingsFrame:
		return c.onSettings(f)
	case *http2.PingFrame:
		if !f.IsAck() {
			return c.framer.WritePing(true, f.Data)
		}
		if c.phase == warned {
			c.leave(http2.ErrCodeNo)
		}
	case *http2.PriorityFrame:
		if f.StreamDep == f.StreamID {
			return streamError(f.StreamID, http2.ErrCodeProtocol)
		}
	case *http2.PushPromiseFrame:
		return errProtocol
	}
	return nil
}

func streamError(id uint32, code http2.ErrCode) error {
	return http2.StreamError{StreamID: id, Code: code}
}

// isIdle reports whether a stream has never been opened. The even ones are for pushes.
func (c *conn) isIdle(id uint32) bool { return id > c.lastID || id%2 == 0 }

// onFragment decodes part of a header block. Even the block of a refused stream is decoded, since
// all blocks share one HPACK table.
func (c *conn) onFragment(fragment []byte, last bool) error {
	if err := c.decoder.write(fragment, last); err != nil || !last {
		return err
	}
	c.limits.inHeader = 0
	id := c.decoder.stream
	switch s := c.streams[id]; {
	case s != nil:
		return s.onTrailer(&c.decoder)
	case id%2 == 1 && id > c.lastID:
		c.lastID, c.limits.idle = id, 0
		return c.open(id)
	case id%2 == 1 && c.limits.ignores(id):
		c.limits.budget -= frameCost
		return nil
	}
	return errProtocol
}

// open serves the request that the decoder holds.
func (c *conn) open(id uint32) error {
	switch {
	case c.phase == leaving:
		c.limits.budget -= frameCost
		return nil
	case len(c.streams) >= maxStreams || c.limits.handlers >= maxHandlers:
		return streamError(id, http2.ErrCodeRefusedStream)
	case c.phase == serving && c.opts.Draining():
		c.warn()
	}
	s := c.newStream(id)
	if !c.decoder.request(&s.Request.Request) {
		return streamError(id, http2.ErrCodeProtocol)
	}
	c.streams[id] = s
	if c.decoder.endsStream {
		s.receiving = false
		if c.tryServe(s) {
			return nil
		}
	}

	s.own()
	c.limits.handlers++
	c.handlers.Add(1)
	if !c.opts.Workers.Go(s) {
		c.limits.handlers--
		c.handlers.Done()
		return streamError(id, http2.ErrCodeRefusedStream)
	}
	return nil
}

// tryServe calls the handler's TryServe without the lock, so that the writer can go on meanwhile.
func (c *conn) tryServe(s *Stream) (served bool) {
	func() {
		c.mu.Unlock()
		defer c.mu.Lock()
		served = c.handler.TryServe(s)
	}()
	if served && s.closed {
		c.spare = s
	}
	return served
}

func (c *conn) onData(f *http2.DataFrame) error {
	size := int(f.Length)
	switch {
	case c.isIdle(f.StreamID):
		return errProtocol
	case !c.uploads.take(size):
		return errFlowControl
	case len(f.Data()) == 0 && !f.StreamEnded():
		c.limits.budget -= frameCost
	}
	s := c.streams[f.StreamID]
	if s != nil && s.receiving {
		return s.onData(f)
	}
	c.release(size)
	if s == nil && c.limits.ignores(f.StreamID) {
		return nil
	}
	return streamError(f.StreamID, http2.ErrCodeStreamClosed)
}

func (c *conn) onWindowUpdate(f *http2.WindowUpdateFrame) error {
	switch s, increment := c.streams[f.StreamID], int64(f.Increment); {
	case f.StreamID == 0:
		c.sender.Window, c.limits.granted = c.sender.Window+increment, true
		if c.sender.Window > math.MaxInt32 {
			return errFlowControl
		}
	case c.isIdle(f.StreamID):
		return errProtocol
	case s == nil:
	case s.out.Window+increment > math.MaxInt32:
		return streamError(f.StreamID, http2.ErrCodeFlowControl)
	default:
		c.sender.Credit(&s.out, increment)
	}
	return nil
}

func (c *conn) onReset(f *http2.RSTStreamFrame) error {
	if c.isIdle(f.StreamID) {
		return errProtocol
	}
	s := c.streams[f.StreamID]
	switch {
	case s == nil && c.limits.ignores(f.StreamID): // it has crossed this side's own
		c.limits.budget -= frameCost
	case s == nil || (!s.begun && time.Since(s.Request.Began) < rapidReset):
		c.limits.budget -= resetCost
	}
	if s != nil {
		s.close()
	}
	return nil
}

func (c *conn) onSettings(f *http2.SettingsFrame) error {
	switch {
	case f.IsAck() && c.limits.gotSettings:
		return nil
	case f.IsAck(), f.NumSettings() > maxSettings:
		return errProtocol
	}
	c.limits.gotSettings = true
	if err := f.ForeachSetting(c.apply); err != nil {
		return err
	}
	return c.framer.WriteSettingsAck()
}

func (c *conn) apply(setting http2.Setting) error {
	if err := setting.Valid(); err != nil {
		return err
	}
	if setting.ID == http2.SettingHeaderTableSize {
		c.encoder.limitTable(setting.Val)
	}
	if setting.ID == http2.SettingInitialWindowSize {
		change := int64(setting.Val) - c.sendWindow
		c.sendWindow += change
		for _, s := range c.streams {
			c.sender.Credit(&s.out, change)
			if s.out.Window > math.MaxInt32 {
				return errFlowControl
			}
		}
	}
	return nil
}

// reset ends a stream from this side.
func (c *conn) reset(id uint32, code http2.ErrCode) {
	_ = c.framer.WriteRSTStream(id, code) // the sender never fails
	c.limits.noteReset(id)
	if s := c.streams[id]; s != nil {
		s.close()
	}
	c.sender.Flush()
}
