package trace

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/internal/offline/replay"
)

// A record of libCacheSim's oracleGeneral is a time of 32 bits, an ID of 64, a size of 32, and in
// 64 the number of the object's next request. All are little-endian.
const oracleRecordSize = 24

// isOracleGeneral reports whether a file starts with such records. The format has no signature, so it
// checks the numbers of the next requests: no text has runs of zero or 0xff bytes at just those places.
func isOracleGeneral(start []byte) bool {
	for record := range slices.Chunk(start, oracleRecordSize) {
		if len(record) == oracleRecordSize && !hasNextRequest(record) {
			return false
		}
	}
	return len(start) >= oracleRecordSize && slices.ContainsFunc(start[:oracleRecordSize], func(b byte) bool { return b != 0 })
}

func hasNextRequest(record []byte) bool {
	next := int64(binary.LittleEndian.Uint64(record[16:]))
	return next == math.MaxInt64 || next >= -2 && next < 1<<35
}

func scanOracleGeneral(r io.Reader, tally *Tally, each func(record) error) error {
	tally.addLayout(Layout{"libCacheSim oracleGeneral", [roles]string{Key: "obj_id", Size: "obj_size", Time: "clock_time"}})
	raw, id := make([]byte, oracleRecordSize), make([]byte, 0, 20)
	for number := int64(1); ; number++ {
		n, err := io.ReadFull(r, raw)
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return fmt.Errorf("record %d of oracleGeneral ends after %d of its %d bytes: %w", number, n, oracleRecordSize, err)
		case !hasNextRequest(raw):
			return fmt.Errorf("record %d is not oracleGeneral, as those before it are", number)
		}
		// An object has the same key here as in the text of the same trace.
		id = strconv.AppendUint(id[:0], binary.LittleEndian.Uint64(raw[4:]), 10)
		request := replay.Request{Key: xxhash.Sum64(id), Size: max(int64(binary.LittleEndian.Uint32(raw[12:])), 1)}
		if err := each(record{Request: request, time: int64(binary.LittleEndian.Uint32(raw)) * 1e6}); err != nil {
			return err
		}
	}
}
