package wire

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

type record struct {
	unsigned, fixed uint64
	signed          int64
	small           byte
	flag            bool
	span            time.Duration
	text            string
}

func (v record) encode() (w Writer) {
	w.Uint(v.unsigned)
	w.Fixed(v.fixed)
	w.Int(v.signed)
	w.Byte(v.small)
	w.Bool(v.flag)
	w.Duration(v.span)
	w.Text(v.text)
	return w
}

func decode(message []byte) (record, error) {
	r := NewReader(message)
	v := record{r.Uint(), r.Fixed(), r.Int(), r.Byte(), r.Bool(), r.Duration(), r.Text()}
	return v, r.Err()
}

func TestWholeMessagesRoundTripAndCutOnesFail(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	records := []record{{}, {unsigned: math.MaxUint64, signed: math.MinInt64}, {signed: math.MaxInt64}}
	for range 200 {
		records = append(records, record{
			r.Uint64() >> r.IntN(64), r.Uint64(), int64(r.Uint64()) >> r.IntN(64), byte(r.Uint32()),
			r.IntN(2) == 0, time.Duration(r.Int64N(1 << 61)), string(make([]byte, r.IntN(200))),
		})
	}
	for _, want := range records {
		message := want.encode()
		if got, err := decode(append(message, "a later field"...)); got != want || err != nil {
			t.Fatalf("got %+v, %v; want %+v", got, err, want)
		}
		for n := range message {
			if _, err := decode(message[:n]); !errors.Is(err, errMalformed) {
				t.Fatalf("%d of %d bytes: error %v", n, len(message), err)
			}
		}
	}
}

func TestAFaultLeavesOnlyZeros(t *testing.T) {
	for name, tt := range map[string]struct {
		message []byte
		read    func(*Reader) int64
	}{
		"number of over 64 bits": {bytes.Repeat([]byte{0xff}, 11), (*Reader).Int},
		"negative duration":      {[]byte{1, 7}, func(r *Reader) int64 { return int64(r.Duration()) }},
		"list beyond the end":    {[]byte{2, 7, 7, 7}, func(r *Reader) int64 { return int64(r.Count(2)) }},
	} {
		r := NewReader(tt.message)
		if got := tt.read(r); got != 0 || r.Err() == nil || r.Byte() != 0 {
			t.Errorf("%s: read %d, error %v", name, got, r.Err())
		}
	}
}

func TestHugeDurationsCanBeAdded(t *testing.T) {
	if v, err := decode(record{span: math.MaxInt64}.encode()); err != nil || v.span*3 <= v.span || v.span*2 < 0 {
		t.Errorf("got %v, %v", v.span, err)
	}
}

func FuzzReader(f *testing.F) {
	f.Add([]byte(record{1, 2, -3, 4, true, 5, "six"}.encode()))
	f.Fuzz(func(t *testing.T, message []byte) {
		if v, err := decode(message); err == nil {
			if again, err := decode(v.encode()); again != v || err != nil {
				t.Errorf("%+v came back as %+v, %v", v, again, err)
			}
		}
	})
}
