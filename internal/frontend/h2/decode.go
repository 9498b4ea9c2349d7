package h2

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// requestDecoder turns header blocks into requests and trailers, in memory that it reuses.
type requestDecoder struct {
	hpack                       *hpack.Decoder
	maxHeaderSize, maxBlockSize int
	// recent has the first fields of earlier blocks, by position. A browser sends much the same
	// fields with each request, and a repeated one need not be validated and capitalised again.
	recent [24]recentField
	block
}

type recentField struct {
	hpack.HeaderField
	line string
}

// maxRecentSize bounds a field that is kept in recent.
const maxRecentSize = 256

// block is the header block that is being decoded, or was last.
type block struct {
	stream     uint32
	endsStream bool
	inBlock    bool
	size       int // as encoded
	malformed  bool

	method, scheme, authority, path string
	hasPseudo, hasRegular, hasHost  bool
	lines                           int // in fields
	length                          int64
	// fields has lines as HTTP/1 has them, which may give only one Cookie.
	fields, cookies []byte
}

func (d *requestDecoder) init(maxHeaderSize, maxBlockSize int) {
	d.hpack, d.maxHeaderSize, d.maxBlockSize = hpack.NewDecoder(headerTableSize, d.add), maxHeaderSize, maxBlockSize
	d.hpack.SetMaxStringLength(maxBlockSize)
}

func (d *requestDecoder) begin(f *http2.HeadersFrame) {
	d.block = block{
		stream: f.StreamID, endsStream: f.StreamEnded(), inBlock: true, length: message.UnknownLength,
		malformed: f.HasPriority() && f.Priority.StreamDep == f.StreamID,
		fields:    d.fields[:0], cookies: d.cookies[:0],
	}
}

func (d *requestDecoder) write(fragment []byte, last bool) error {
	d.size += len(fragment)
	if d.size > d.maxBlockSize {
		return errFlood
	}
	_, err := d.hpack.Write(fragment)
	if err == nil && last {
		d.inBlock, err = false, d.hpack.Close()
	}
	if err != nil {
		return http2.ConnectionError(http2.ErrCodeCompression)
	}
	return nil
}

// add is called by hpack for each field. Once the header is over the limit it keeps no more, since
// one encoded byte can stand for a long field.
func (d *requestDecoder) add(f hpack.HeaderField) {
	switch {
	case d.malformed || len(d.fields)+len(d.cookies) > d.maxHeaderSize:
	case d.lines < len(d.recent) && d.recent[d.lines].line != "" && d.recent[d.lines].HeaderField == f:
		d.fields, d.lines, d.hasRegular = append(d.fields, d.recent[d.lines].line...), d.lines+1, true
	case !httpguts.ValidHeaderFieldValue(f.Value):
		d.malformed = true
	case f.IsPseudo():
		d.hasPseudo, d.malformed = true, d.hasRegular || !d.addPseudo(f)
	default:
		d.hasRegular, d.malformed = true, !d.addRegular(f)
	}
}

func (d *requestDecoder) addPseudo(f hpack.HeaderField) (valid bool) {
	var into *string
	switch f.Name {
	case ":method":
		into = &d.method
	case ":scheme":
		into = &d.scheme
	case ":authority":
		into = &d.authority
	case ":path":
		into = &d.path
	default:
		return false
	}
	repeated := *into != ""
	*into = f.Value
	return !repeated && (f.Value != "" || into == &d.authority)
}

// addRegular follows RFC 9113, 8.2.
func (d *requestDecoder) addRegular(f hpack.HeaderField) (valid bool) {
	switch f.Name {
	case "", "connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade":
		return false
	case "te":
		if !message.SameName(f.Value, "trailers") {
			return false
		}
	case "host":
		repeated := d.hasHost
		d.authority, d.hasHost = cmp.Or(d.authority, f.Value), true
		return !repeated && message.SameName(d.authority, f.Value)
	case "content-length":
		length, err := strconv.ParseUint(f.Value, 10, 62)
		repeated := d.length != message.UnknownLength
		d.length = int64(length)
		return err == nil && !repeated
	case "cookie":
		if len(d.cookies) > 0 {
			d.cookies = append(d.cookies, "; "...)
		}
		d.cookies = append(d.cookies, f.Value...)
		return true
	}

	// Names get the capitals that HTTP/1 clients give them, on which some origins rely.
	start := len(d.fields)
	d.fields = append(d.fields, f.Name...)
	name, startsWord := d.fields[start:], true
	for i, c := range name {
		switch {
		case 'a' <= c && c <= 'z':
			if startsWord {
				name[i] -= 'a' - 'A'
			}
		case 'A' <= c && c <= 'Z', !httpguts.IsTokenRune(rune(c)):
			return false
		}
		startsWord = c == '-'
	}
	d.fields = append(append(append(d.fields, ": "...), f.Value...), "\r\n"...)
	if line := d.fields[start:]; d.lines < len(d.recent) && len(line) <= maxRecentSize {
		d.recent[d.lines] = recentField{f, string(line)}
	}
	d.lines++
	return true
}

// request reports whether the block is a well-formed request (RFC 9113, 8.3.1). Its header is
// valid until the next block.
func (d *requestDecoder) request(into *message.Request) bool {
	if len(d.cookies) > 0 {
		d.fields = append(append(append(d.fields, "Cookie: "...), d.cookies...), "\r\n"...)
	}
	into.Method, into.Host, into.Target, into.Header = d.method, d.authority, d.path, message.Header(message.Borrow(d.fields))
	if !d.endsStream {
		into.Length = d.length
	}
	switch {
	case d.malformed, d.authority == "", d.endsStream && d.length > 0, !httpguts.ValidHeaderFieldName(d.method), !httpguts.ValidHostHeader(d.authority):
		return false
	case d.method == http.MethodConnect:
		return d.scheme == "" && d.path == ""
	}
	return d.scheme != "" && (strings.HasPrefix(d.path, "/") || (d.path == "*" && d.method == http.MethodOptions))
}

// trailer reports whether the block is a well-formed trailer.
func (d *requestDecoder) trailer() (message.Header, bool) {
	return message.Header(d.fields), d.endsStream && !d.malformed && !d.hasPseudo && len(d.fields) <= d.maxHeaderSize
}
