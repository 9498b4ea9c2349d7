package message

import "io"

// OnClose returns body, changed to call done after it is closed. An [io.WriterTo] stays one.
func OnClose(body Body, done func()) Body {
	if direct, ok := body.(io.WriterTo); ok {
		return struct {
			notifying
			io.WriterTo
		}{notifying{body, done}, direct}
	}
	return notifying{body, done}
}

type notifying struct {
	Body
	done func()
}

func (b notifying) Close() error {
	defer b.done()
	return b.Body.Close()
}

// Excerpt returns a body that reads from r and has no trailer. Closing it calls
// release, which lets go of what r draws on.
func Excerpt(r io.Reader, release func()) Body { return excerpt{r, release} }

type excerpt struct {
	io.Reader
	release func()
}

func (excerpt) Trailer() Header { return "" }

func (e excerpt) Close() error {
	e.release()
	return nil
}

// Counter is where [Count] adds bytes.
type Counter interface{ Add(bytes int64) }

// Count returns body, changed to add what is read from it to a counter. A body that is an
// [io.WriterTo], and so can be sent without copying, stays one.
func Count(body Body, counter Counter) Body {
	if direct, ok := body.(io.WriterTo); ok {
		return countedWriterTo{counted{body, counter}, direct}
	}
	return counted{body, counter}
}

type counted struct {
	Body
	counter Counter
}

func (c counted) Read(p []byte) (int, error) {
	n, err := c.Body.Read(p)
	c.counter.Add(int64(n))
	return n, err
}

type countedWriterTo struct {
	counted
	direct io.WriterTo
}

func (c countedWriterTo) WriteTo(w io.Writer) (int64, error) {
	n, err := c.direct.WriteTo(w)
	c.counter.Add(n)
	return n, err
}

// Skip returns a reader that discards the first count bytes of r when it is first read.
func Skip(r io.Reader, count int64) io.Reader { return &skipper{r, count} }

type skipper struct {
	io.Reader
	left int64
}

func (s *skipper) Read(p []byte) (int, error) {
	if s.left > 0 {
		skipped, err := io.CopyN(io.Discard, s.Reader, s.left)
		s.left -= skipped
		if err != nil {
			return 0, err
		}
	}
	return s.Reader.Read(p)
}
