package trace

import (
	"bufio"
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
)

const (
	// maxLayers allows for a compressed log that was compressed again on its way.
	maxLayers  = 3
	startBytes = 64 * oracleRecordSize
)

// unpacked is the content of a file.
type unpacked struct {
	content     *bufio.Reader
	start       []byte // valid until content is read
	compression string
	decoders    []*zstd.Decoder
}

// unpack removes the compression that the first bytes show.
func unpack(r io.Reader) (*unpacked, error) {
	u := &unpacked{}
	for range maxLayers + 1 {
		u.content = bufio.NewReaderSize(r, 64<<10)
		start, err := u.content.Peek(startBytes)
		if err != nil && !errors.Is(err, io.EOF) {
			u.close()
			return nil, err
		}
		u.start = start
		name := packing(string(start))
		if name == "" {
			return u, nil
		}
		r, err = u.open(name)
		if err != nil {
			u.close()
			return nil, err
		}
		u.compression = strings.TrimSuffix(name+" in "+u.compression, " in ")
	}
	u.close()
	return nil, fmt.Errorf("it is compressed more than %d times over", maxLayers)
}

func packing(start string) string {
	at := func(offset int, magic string) bool {
		return strings.HasPrefix(start[min(offset, len(start)):], magic)
	}
	switch {
	case at(0, "\x1f\x8b\x08"):
		return "gzip"
	case at(0, "\x28\xb5\x2f\xfd"), at(1, "\x2a\x4d\x18") && start[0]&0xf0 == 0x50: // pzstd begins with a skippable frame
		return "zstd"
	case at(0, "\xfd7zXZ\x00"):
		return "xz"
	case at(0, "BZh") && (at(4, "1AY&SY") || at(4, "\x17\x72\x45\x38\x50\x90")):
		return "bzip2"
	case at(0, "PK\x03\x04"):
		return "zip or a spreadsheet"
	case at(257, "ustar\x00"), at(257, "ustar  \x00"):
		return "tar"
	case at(0, "\x04\x22\x4d\x18"):
		return "lz4"
	case at(0, "7z\xbc\xaf"):
		return "7z"
	case at(0, "PAR1"):
		return "Parquet"
	}
	return ""
}

func (u *unpacked) open(name string) (r io.Reader, err error) {
	switch name {
	case "gzip":
		r, err = gzip.NewReader(u.content)
	case "bzip2":
		r = bzip2.NewReader(u.content)
	case "xz":
		r, err = xz.NewReader(u.content)
	case "zstd":
		var decoder *zstd.Decoder
		decoder, err = zstd.NewReader(u.content, zstd.WithDecoderConcurrency(1))
		if err == nil {
			r, u.decoders = decoder, append(u.decoders, decoder)
		}
	default:
		return nil, fmt.Errorf("it is packed as %s; unpack it first, or use gzip, zstd, xz or bzip2", name)
	}
	if err != nil {
		return nil, damaged(name, err)
	}
	return namedErrors{r, name}, nil
}

func (u *unpacked) close() {
	for _, decoder := range u.decoders {
		decoder.Close()
	}
}

// namedErrors says in its errors which compression failed.
type namedErrors struct {
	io.Reader
	name string
}

func (n namedErrors) Read(p []byte) (int, error) {
	count, err := n.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = damaged(n.name, err)
	}
	return count, err
}

func damaged(name string, err error) error {
	return fmt.Errorf("its %s is damaged or cut short: %w", name, err)
}
