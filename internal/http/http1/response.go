package http1

import (
	"cmp"
	"fmt"
	"net/textproto"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// Response is the head of a response.
type Response struct {
	Status int
	// Header has the end-to-end fields, as they were spelt and ordered.
	Header message.Header
	// Length is what Content-Length says, or message.UnknownLength.
	Length  int64
	Chunked bool
	// Close says that the connection cannot carry another request.
	Close   bool
	Upgrade string // the protocols that a 101 switches to
}

// ParseResponse reads what [ReadHead] has returned, into memory of its own. fasthttp's parser
// would not do: it keeps no raw fields, and overlooks Transfer-Encoding in HTTP/1.0.
func ParseResponse(head []byte) (r Response, err error) {
	text := message.Borrow(head)
	statusLine := cutLine(&text)
	version, rest, _ := strings.Cut(statusLine, " ")
	code, _, _ := strings.Cut(strings.TrimLeft(rest, " "), " ")
	r.Status, _ = strconv.Atoi(code) // 0 if it is no number
	if (version != "HTTP/1.1" && version != "HTTP/1.0") || len(code) != 3 || r.Status < 100 {
		return Response{}, fmt.Errorf("%w: it begins %.40q", ErrMalformed, statusLine)
	}

	var f framing
	var header strings.Builder
	header.Grow(len(text))
	for name, value := range fields(text) {
		switch {
		case name == "":
			return Response{}, fmt.Errorf("%w: a line of its header is no field", ErrMalformed)
		case message.IsHopByHop(name):
			f.note(name, value)
		case httpguts.ValidHeaderFieldName(name): // any other means nothing, and cannot be sent on
			message.WriteLine(&header, name, value)
		}
	}
	r.Header = message.Header(header.String())
	return r, f.apply(&r, version == "HTTP/1.0")
}

// framing collects the hop-by-hop fields of a response.
type framing struct{ length, codings, connection, upgrade string }

func (f *framing) note(name, value string) {
	var list *string
	switch {
	case message.SameName(name, "Content-Length"):
		list, value = &f.length, cmp.Or(value, "empty")
	case message.SameName(name, "Transfer-Encoding"):
		list, value = &f.codings, cmp.Or(value, "empty")
	case message.SameName(name, "Connection"):
		list = &f.connection
	case message.SameName(name, "Upgrade"):
		list = &f.upgrade
	default:
		return
	}
	if *list != "" {
		value = *list + "," + value
	}
	*list = value
}

// apply follows RFC 9112, 6.3 and 9.3.
func (f *framing) apply(r *Response, http10 bool) error {
	keepAlive := !http10
	var named []string
	for option := range strings.SplitSeq(f.connection, ",") {
		option = textproto.TrimString(option)
		switch {
		case message.SameName(option, "close"):
			r.Close = true
		case message.SameName(option, "keep-alive"):
			keepAlive = true
		case option != "":
			named = append(named, option)
		}
	}
	r.Header, r.Close = r.Header.WithoutAll(named), r.Close || !keepAlive
	r.Length, r.Upgrade = message.UnknownLength, strings.Clone(f.upgrade)

	switch {
	case f.codings != "" && (http10 || !message.SameName(f.codings, "chunked")):
		return fmt.Errorf("%w: its Transfer-Encoding %.40q cannot be decoded", ErrMalformed, f.codings)
	case f.codings != "":
		r.Chunked, r.Close = true, r.Close || f.length != ""
	case f.length != "":
		for digits := range strings.SplitSeq(f.length, ",") {
			length, err := strconv.ParseUint(textproto.TrimString(digits), 10, 62)
			if err != nil || (r.Length != message.UnknownLength && int64(length) != r.Length) {
				return fmt.Errorf("%w: its Content-Length is %.40q", ErrMalformed, f.length)
			}
			r.Length = int64(length)
		}
	}
	return nil
}
